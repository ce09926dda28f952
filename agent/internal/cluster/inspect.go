package cluster

import (
	"context"
	"slices"
	"strings"
)

var inspectScript = newScript(`
local function field(section, name)
  local info = redis.pcall('INFO', section)
  return type(info) == 'string' and string.match(info, '\n' .. name .. ':([%w-]+)') or ''
end
return {field('persistence', 'aof_enabled'), field('memory', 'maxmemory_policy')}
`, "log")

// inspect warns of Redis settings under which key-value data can be lost.
func (n *Node) inspect(ctx context.Context) error {
	reply, err := n.link.run(ctx, inspectScript)
	if err != nil || len(reply) != 2 || slices.Equal(reply, n.warned) {
		return err
	}
	n.warned = reply
	if reply[0] == "0" {
		n.log.Warn("Redis has appendonly off: when it crashes, recent key-value data is lost and the caches may start cold")
	}
	if strings.HasPrefix(reply[1], "allkeys") {
		n.log.Warn("Redis may evict key-value data and the purge log; set maxmemory-policy to noeviction", "policy", reply[1])
	}
	return nil
}
