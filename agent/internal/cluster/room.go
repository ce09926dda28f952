package cluster

// Purges come first in Redis's memory. The log keeps to an eighth of maxmemory, and key-value data and
// the shared tier stop at 80% of it, so the agents alone never fill the server.

import (
	"context"
	"strconv"

	"github.com/redis/go-redis/v9"
)

// memoryLua gives the bytes that Redis uses and may use. The second is nil if there is no such limit.
const memoryLua = `
local function memory()
  local info = redis.pcall('INFO', 'memory')
  if type(info) ~= 'string' then return 0, nil, false end
  local taken, most = tonumber(string.match(info, 'used_memory:(%d+)')), tonumber(string.match(info, '\nmaxmemory:(%d+)'))
  if not taken or most == 0 then most = nil end
  return taken, most, string.find(info, 'maxmemory_policy:allkeys') ~= nil
end
`

// trimLua follows logLua. An entry of an earlier release has no total, and then the log's size is a guess.
const trimLua = `
local function extent()
  local length = redis.pcall('XLEN', KEYS[1])
  if type(length) ~= 'number' or length < 2 then return 0, 0 end
  local first, tip = parse(redis.call('XRANGE', KEYS[1], '-', '+', 'COUNT', 1)[1]), last()
  if not first or not tip then return length, 0 end
  if first.total and tip.total and tip.total > first.total then return length, tip.total - first.total + first.size end
  return length, length * math.max(first.size, tip.size)
end
local function trim(limit)
  local length, size = extent()
  while size > limit do
    if type(redis.pcall('XTRIM', KEYS[1], 'MAXLEN', length - math.ceil(length / 16))) ~= 'number' then return end
    length, size = extent()
  end
end
`

// A full server still takes deletions. The log keeps its end, for the agents that are reading it.
var relieveScript = newScript(logLua+trimLua+`
if redis.call('UNLINK', KEYS[2], KEYS[3]) > 0 then return {'the shared tier'} end
local _, size = extent()
if size <= 65536 then return {} end
trim(size / 2)
if select(2, extent()) == size then return {} end
return {'the older half of the purge log'}
`, "log", "shared:entries", "shared:use")

// relieve frees memory if an error says that Redis is full. Its callers try again, and so free more.
func (n *Node) relieve(ctx context.Context, cause error) (freed bool) {
	if !redis.IsOOMError(cause) {
		return false
	}
	ctx, cancel := context.WithTimeout(ctx, shortTimeout)
	defer cancel()
	dropped, _ := n.link.run(ctx, relieveScript) // The caller reports the cause.
	if len(dropped) > 0 {
		n.log.Warn("Redis has reached its maxmemory; dropped " + dropped[0])
	}
	return len(dropped) > 0
}

// noteLogLimit takes the limit from a heartbeat's reply.
func (l *link) noteLogLimit(text string) {
	if limit, err := strconv.ParseInt(text, 10, 64); err == nil {
		l.logLimit.Store(limit)
	}
}
