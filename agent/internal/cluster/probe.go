package cluster

import (
	"context"
	"errors"
	"fmt"
	"regexp"
	"slices"
	"strings"

	"github.com/redis/go-redis/v9"
)

// Each command runs on a key of its own, and a wrong type is as good an answer as any. The reply is
// the names and errors of those that failed.
var probeScript = newScript(`
local key, failed = KEYS[1], {}
for _, command in ipairs({
  {'TIME'}, {'INFO', 'server'}, {'SET', key, ''},
  {'XADD', key, '*', 'a', ''}, {'XRANGE', key, '-', '+'}, {'XREVRANGE', key, '+', '-'}, {'XLEN', key}, {'XTRIM', key, 'MAXLEN', 0},
  {'HGET', key, 'a'}, {'HGETALL', key}, {'HSET', key, 'a', 0}, {'HINCRBY', key, 'a', 0}, {'HSTRLEN', key, 'a'}, {'HSCAN', key, 0},
  {'HDEL', key, 'a'}, {'ZADD', key, 0, 'a'}, {'ZRANGE', key, 0, 0}, {'ZRANGEBYSCORE', key, 0, 0}, {'ZREM', key, 'a'},
  {'EXISTS', key}, {'EXPIRE', key, 60}, {'UNLINK', key}, {'DEL', key},
}) do
  local reply = redis.pcall(unpack(command))
  if type(reply) == 'table' and reply.err then
    table.insert(failed, command[1])
    table.insert(failed, reply.err)
  end
end
return failed
`, "probe")

var (
	// How servers say that a command is forbidden, renamed or not offered.
	refusalPattern = regexp.MustCompile(`(?i)NOPERM|\bACL\b|permission|can't run|unknown|not allowed|not supported|unsupported`)

	// No purge reaches another agent without these.
	essential = []string{"SET", "DEL", "XADD", "XRANGE", "XREVRANGE"}

	consequences = map[string]string{
		"TIME": "values expire by the agents' clocks",
		"INFO": "a restart of Redis that loses purges can go unnoticed, and nothing keeps its memory free for purges",
		"XLEN": "the purge log is not limited in bytes", "XTRIM": "the purge log is not limited in bytes",
	}

	errRefused = errors.New("the server refuses commands that the agent needs")
)

// probe returns the commands that Redis refuses, and an error if the agent cannot do without one.
func (l *link) probe(ctx context.Context) (refused []string, err error) {
	ctx, cancel := context.WithTimeout(ctx, shortTimeout)
	defer cancel()
	reply, err := l.run(ctx, probeScript)
	if l.spare != nil && l.misconfigured(err) {
		l.swapClients()
		if other, otherErr := l.run(ctx, probeScript); l.misconfigured(otherErr) {
			l.swapClients()
		} else {
			reply, err = other, otherErr
		}
	}
	if redis.HasErrorPrefix(err, "unknown command") {
		return nil, fmt.Errorf("%w: EVALSHA, EVAL", errRefused)
	}
	if err != nil {
		return nil, err
	}
	for i := 0; i+1 < len(reply); i += 2 {
		if refusalPattern.MatchString(reply[i+1]) {
			refused = append(refused, reply[i])
		}
	}
	// This one is sent outside a script.
	if _, err := l.readAfter(ctx, 1<<62, 1, 0); err != nil && refusalPattern.MatchString(err.Error()) {
		return refused, fmt.Errorf("%w: %s", errRefused, strings.Join(append(refused, "XREAD"), ", "))
	}
	if slices.ContainsFunc(refused, func(name string) bool { return slices.Contains(essential, name) }) {
		return refused, fmt.Errorf("%w: %s", errRefused, strings.Join(refused, ", "))
	}
	return refused, nil
}

// checkCommands runs before the log is followed, so again after each outage.
func (n *Node) checkCommands(ctx context.Context) error {
	refused, err := n.link.probe(ctx)
	if err != nil {
		return err
	}
	for _, name := range refused {
		if slices.Contains(n.refused, name) {
			continue
		}
		consequence, known := consequences[name]
		if !known {
			consequence = "key-value data, rule changes or the shared tier will fail"
		}
		n.log.Warn("Redis refuses the command "+name+", so "+consequence, "command", name)
	}
	n.refused = refused
	return nil
}
