package cluster

// The log is a Redis stream whose entry IDs count up by one. An entry has these fields, in order:
//
//	e  the epoch: random, and new whenever the entries before it can no longer be relied on
//	t  a random token
//	p  the token of the entry before
//	k  the kind: purge, rules (the table of rule changes has changed) or start (of an epoch)
//	o  the purge's name in its publisher's outbox
//	m  the purge, as lscache.v1.PurgeRequest
//	b  the size of all entries so far, this one included; the first release left it out
//
// The tokens chain the entries, so a reader can tell a gap, and a log that was rewound and has
// grown again, from the log that it was reading.

import (
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"strconv"
	"strings"
	"time"

	"github.com/redis/go-redis/v9"
)

const (
	kindPurge = "purge"
	kindRules = "rules"
	kindStart = "start"

	readBatch = 256
)

// What a heartbeat says of a position.
const (
	verdictIntact  = "intact"
	verdictReset   = "reset"
	verdictTrimmed = "trimmed"
	verdictRewound = "rewound"
)

// position names an entry of the log.
type position struct {
	Epoch    string `json:"epoch"`
	Sequence uint64 `json:"sequence"`
	Token    string `json:"token"`
	// Server is the run_id of the Redis process on which the entry was last seen.
	Server string `json:"server"`
}

// message is an entry of the log.
type message struct {
	position
	previous string
	kind     string
	origin   string
	payload  string
}

func (m *message) follows(p position) bool {
	return m.Epoch == p.Epoch && m.Sequence == p.Sequence+1 && m.previous == p.Token
}

// logLua opens every script that uses the log, which is KEYS[1].
const logLua = `
local entryOverhead = 128
local function parse(entry)
  if not entry or entry[2][1] ~= 'e' or #entry[2] < 12 then return nil end
  local fields = entry[2]
  return {sequence = tonumber(string.match(entry[1], '^%d+')), epoch = fields[2], token = fields[4], previous = fields[6],
    size = #fields[12] + entryOverhead, total = tonumber(fields[14] or '')}
end
local function last()
  return parse(redis.call('XREVRANGE', KEYS[1], '+', '-', 'COUNT', 1)[1])
end
local function decimal(number) return string.format('%d', number) end
`

// appendLua opens the scripts that write the log. ARGV[1] is random, and ARGV[2] is the log's length and size.
const appendLua = logLua + trimLua + memoryLua + `
local maxLength, maxSize = string.match(ARGV[2], '(%d+) (%d+)')
local function append(tip, kind, origin, payload)
  local sequence, total = tip.sequence + 1, (tip.total or 0) + #payload + entryOverhead
  local token = ARGV[1] .. decimal(sequence)
  redis.call('XADD', KEYS[1], 'MAXLEN', '~', maxLength, decimal(sequence) .. '-0',
    'e', tip.epoch, 't', token, 'p', tip.token, 'k', kind, 'o', origin, 'm', payload, 'b', decimal(total))
  return {sequence = sequence, epoch = tip.epoch, token = token, total = total}
end
local function start(after)
  return append({sequence = after, epoch = ARGV[1], token = ''}, 'start', '', '')
end
local function open()
  local tip = last()
  if tip then return tip end
  redis.call('DEL', KEYS[1])
  return start(0)
end
`

// The heartbeat writes, so that a Redis that would refuse a purge (a replica, a full one, a master
// without its replicas) earns no trust. Whoever finds the log rewound starts a new epoch: other
// agents may never have read what was lost, and cannot tell.
var heartbeatScript = newScript(appendLua+`
redis.call('SET', KEYS[2], '1')
local tip, epoch, sequence, token = open(), ARGV[3], tonumber(ARGV[4]), ARGV[5]
local verdict = 'reset'
if tip.epoch == epoch then
  local found = parse(redis.call('XRANGE', KEYS[1], ARGV[4], '+', 'COUNT', 1)[1])
  if found and found.sequence > sequence + 1 then
    verdict = 'trimmed'
  elseif found and (found.token == token or found.previous == token) then
    verdict = 'intact'
  else
    verdict, tip = 'rewound', start(math.max(tip.sequence, sequence))
  end
end
local _, most = memory()
local limit = math.min(tonumber(ARGV[6]), (most or math.huge) / 8)
local info = redis.pcall('INFO', 'server')
local server = type(info) == 'string' and string.match(info, 'run_id:(%w+)') or ''
return {verdict, tip.epoch, decimal(tip.sequence), tip.token, server, decimal(limit)}
`, "log", "heartbeat")

// Only the first write of a script is refused by a full server, so the trimming comes after it.
// It spares what has just been appended.
var publishScript = newScript(appendLua+`
local tip = open()
local before = tip.total or 0
for i = 3, #ARGV, 2 do tip = append(tip, 'purge', ARGV[i], ARGV[i + 1]) end
trim(math.max(tonumber(maxSize), 2 * (tip.total - before)))
return {}
`, "log")

// appendRun runs a script that opens with appendLua.
func (l *link) appendRun(ctx context.Context, s *script, arguments ...any) ([]string, error) {
	return l.run(ctx, s, append([]any{rand.Text()[:13], fmt.Sprint(l.config.logLength, l.logLimit.Load())}, arguments...)...)
}

// heartbeat judges a position and returns the end of the log.
func (l *link) heartbeat(ctx context.Context, at position) (verdict string, tip position, err error) {
	ctx, cancel := context.WithTimeout(ctx, shortTimeout)
	defer cancel()
	reply, err := l.appendRun(ctx, heartbeatScript, at.Epoch, at.Sequence, at.Token, l.config.logSize)
	if err != nil {
		return "", tip, err
	}
	if len(reply) != 6 {
		return "", tip, fmt.Errorf("the heartbeat's reply has %d parts", len(reply))
	}
	l.noteLogLimit(reply[5])
	tip = position{Epoch: reply[1], Token: reply[3], Server: reply[4]}
	tip.Sequence, err = strconv.ParseUint(reply[2], 10, 64)
	return reply[0], tip, err
}

// readAfter returns up to count of the next entries, and waits up to wait for the first.
func (l *link) readAfter(ctx context.Context, sequence uint64, count int64, wait time.Duration) ([]message, error) {
	ctx, cancel := context.WithTimeout(ctx, wait+shortTimeout)
	defer cancel()
	streams, err := l.client().XRead(ctx, &redis.XReadArgs{
		Streams: append(l.keys("log"), strconv.FormatUint(sequence, 10)),
		Count:   count,
		Block:   max(wait, time.Millisecond), // 0 would mean for ever
	}).Result()
	if errors.Is(err, redis.Nil) {
		return nil, nil
	}
	if err != nil || len(streams) == 0 {
		return nil, err
	}
	return parseMessages(streams[0].Messages), nil
}

// readBack returns entries from a sequence downwards.
func (l *link) readBack(ctx context.Context, sequence uint64) ([]message, error) {
	entries, err := l.client().XRevRangeN(ctx, l.keys("log")[0], strconv.FormatUint(sequence, 10), "-", readBatch).Result()
	return parseMessages(entries), err
}

// parseMessages leaves empty what a foreign entry lacks, so that it follows no position.
func parseMessages(entries []redis.XMessage) []message {
	messages := make([]message, len(entries))
	for i, entry := range entries {
		field := func(name string) string {
			text, _ := entry.Values[name].(string)
			return text
		}
		sequence, _ := strconv.ParseUint(strings.TrimSuffix(entry.ID, "-0"), 10, 64)
		messages[i] = message{
			position: position{Epoch: field("e"), Sequence: sequence, Token: field("t")},
			previous: field("p"), kind: field("k"), origin: field("o"), payload: field("m"),
		}
	}
	return messages
}
