package admin

import (
	"fmt"
	"net/http"
	"strconv"
	"strings"
	"time"

	"github.com/traefik-lscache/traefik-lscache/plugin/internal/config"
)

// report collects named facts, as nuster's lines and as a JSON object with the same names.
type report struct {
	lines []string
	facts map[string]interface{}
}

func newReport() *report {
	return &report{facts: map[string]interface{}{}}
}

func (r *report) heading(title string) {
	if len(r.lines) > 0 {
		r.lines = append(r.lines, "\n")
	}
	r.lines = append(r.lines, "**"+title+"**\n")
}

func (r *report) line(name, value string) {
	r.lines = append(r.lines, fmt.Sprintf("%-31s %s\n", name+":", value))
}

func (r *report) addText(name, value string) {
	r.line(name, value)
	r.facts[name] = value
}

func (r *report) addNumber(name string, value int64) {
	r.line(name, strconv.FormatInt(value, 10))
	r.facts[name] = value
}

func (r *report) addRule(middleware string, rule *config.Rule) {
	name := middleware + ".rule." + rule.Name
	state := onOff(!rule.Disabled)
	memory := onOff(rule.Memory && !rule.KV)
	ttl := describeTTL(rule.TTL)
	r.line(name, fmt.Sprintf("state=%-3s memory=%-3s disk=%-5s ttl=%s", state, memory, rule.Disk, ttl))
	r.facts[name] = map[string]string{"state": state, "memory": memory, "disk": rule.Disk, "ttl": ttl}
}

func (r *report) send(rw http.ResponseWriter, req *http.Request) {
	reply(rw, req, strings.Join(r.lines, ""), r.facts)
}

func onOff(on bool) string {
	if on {
		return "on"
	}
	return "off"
}

func describeTTL(ttl time.Duration) string {
	if ttl == config.TTLAuto {
		return "auto"
	}
	if ttl == config.TTLUnset {
		return "unset"
	}
	return strconv.FormatFloat(ttl.Seconds(), 'f', -1, 64)
}
