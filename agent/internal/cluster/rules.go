package cluster

// Rule changes are state, not events: an agent that joins late needs the present ones, and a Redis
// that lost them needs them back. So Redis and each agent keep a table, in which the value with
// the later stamp wins, and the log only says when to compare the tables.
//
//	field  ["state" or "ttl", middleware, rule], in JSON
//	value  the stamp in Unix milliseconds, a space, and the state's name or the ttl

import (
	"context"
	"encoding/json"
	"strconv"
	"strings"
	"sync"
	"time"

	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"

	"github.com/traefik-lscache/traefik-lscache/agent/internal/rules"
	pb "github.com/traefik-lscache/traefik-lscache/proto/lscache/v1"
)

var exchangeScript = newScript(appendLua+`
local function stamp(value) return tonumber(string.match(value, '^%d+')) or -1 end
local changed = false
for i = 3, #ARGV, 2 do
  local held = redis.call('HGET', KEYS[2], ARGV[i])
  if not held or stamp(held) < stamp(ARGV[i + 1]) then
    redis.call('HSET', KEYS[2], ARGV[i], ARGV[i + 1])
    changed = true
  end
end
if changed then append(open(), 'rules', '', '') end
return redis.call('HGETALL', KEYS[2])
`, "log", "rules")

type stamped struct {
	stamp int64
	text  string
}

func (s stamped) String() string { return strconv.FormatInt(s.stamp, 10) + " " + s.text }

func parseStamped(value string) stamped {
	number, text, _ := strings.Cut(value, " ")
	stamp, _ := strconv.ParseInt(number, 10, 64)
	return stamped{stamp, text}
}

// fieldsOf returns the fields that a change sets. A plugin's record is about one agent's store, and sets none.
func fieldsOf(change *pb.RuleChange) map[string]string {
	if rules.IsRecord(change.GetRule()) {
		return nil
	}
	fields := map[string]string{}
	add := func(what, text string) {
		field, _ := json.Marshal([]string{what, change.GetMiddleware(), change.GetRule()}) // strings cannot fail
		fields[string(field)] = text
	}
	if change.GetState() != pb.RuleChange_STATE_UNCHANGED {
		add("state", change.GetState().String())
	}
	if change.GetTtl() != "" {
		add("ttl", change.GetTtl())
	}
	return fields
}

// changeOf returns nil for a field that this release does not know.
func changeOf(field, text string) *pb.RuleChange {
	var parts []string
	if json.Unmarshal([]byte(field), &parts) != nil || len(parts) != 3 || rules.IsRecord(parts[2]) {
		return nil
	}
	change := &pb.RuleChange{Middleware: parts[1], Rule: parts[2]}
	switch state := pb.RuleChange_State_value[text]; {
	case parts[0] == "state" && state != 0:
		change.State = pb.RuleChange_State(state)
	case parts[0] == "ttl" && text != "":
		change.Ttl = text
	default:
		return nil
	}
	return change
}

// ruleTable is this agent's table. It mirrors the local cache's rule changes, whose limit bounds it.
type ruleTable struct {
	state *state

	mu     sync.Mutex // held while the local cache changes too
	fields map[string]stamped
}

// newRuleTable gives no new stamp to changes made outside the cluster, so the cluster's own win.
func newRuleTable(state *state, saved map[string]string, local []*pb.RuleChange) *ruleTable {
	t := &ruleTable{state: state, fields: map[string]stamped{}}
	for _, change := range local {
		for field, text := range fieldsOf(change) {
			t.fields[field] = stamped{parseStamped(saved[field]).stamp, text}
		}
	}
	return t
}

func (t *ruleTable) set(field string, value stamped) {
	t.fields[field] = value
	t.state.stage(stateKey{rulesBucket, field}, value.String())
}

// SetRules changes rules here, and on the other agents as soon as Redis can be reached.
func (n *Node) SetRules(ctx context.Context, request *pb.SetRulesRequest) (*pb.SetRulesResponse, error) {
	n.rules.mu.Lock()
	defer n.rules.mu.Unlock()
	response, err := n.local.SetRules(context.WithoutCancel(ctx), request)
	if err != nil {
		return nil, err
	}
	for _, change := range request.GetRules() {
		for field, text := range fieldsOf(change) {
			// Later than what it replaces, even if that came from a faster clock.
			n.rules.set(field, stamped{max(time.Now().UnixMilli(), n.rules.fields[field].stamp+1), text})
		}
	}
	n.ruleSync.wake()
	if err := n.state.save(); err != nil {
		return nil, status.Errorf(codes.Unavailable, "applied, but not saved for the other agents: %v", err)
	}
	return response, nil
}

func (n *Node) exchangeRules(ctx context.Context) error {
	var ours []any
	n.rules.mu.Lock()
	for field, value := range n.rules.fields {
		ours = append(ours, field, value.String())
	}
	n.rules.mu.Unlock()
	theirs, err := n.link.appendRun(ctx, exchangeScript, ours...)
	if err != nil {
		return err
	}

	n.rules.mu.Lock()
	defer n.rules.mu.Unlock()
	request, adopted := &pb.SetRulesRequest{}, map[string]stamped{}
	for i := 0; i+1 < len(theirs); i += 2 {
		field, value := theirs[i], parseStamped(theirs[i+1])
		// On equal stamps Redis kept its own value, so every agent takes that one.
		if held, change := n.rules.fields[field], changeOf(field, value.text); change != nil && value != held && value.stamp >= held.stamp {
			request.Rules = append(request.Rules, change)
			adopted[field] = value
		}
	}
	if len(adopted) == 0 {
		return nil
	}
	if _, err := n.local.SetRules(ctx, request); err != nil {
		return err
	}
	for field, value := range adopted {
		n.rules.set(field, value)
	}
	return n.state.save()
}
