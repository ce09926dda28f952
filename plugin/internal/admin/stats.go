package admin

import (
	"net/http"

	"github.com/traefik-lscache/traefik-lscache/plugin/internal/config"
	"github.com/traefik-lscache/traefik-lscache/plugin/internal/wire"
)

func (m *Manager) stats(rw http.ResponseWriter, req *http.Request) {
	stats := m.cache.Stats()
	if wantsMetrics(req) {
		sendMetrics(rw, stats)
		return
	}
	var cacheRules, valueRules []*config.Rule
	for _, rule := range m.cache.Rules() {
		if rule.KV {
			valueRules = append(valueRules, rule)
		} else {
			cacheRules = append(cacheRules, rule)
		}
	}
	out := newReport()
	out.heading("NUSTER")
	out.addText("nuster.cache", "on")
	out.addText("nuster.nosql", onOff(len(valueRules) > 0))
	out.addText("nuster.manager", "on")
	out.heading("MANAGER")
	out.addText("manager.uri", m.settings.Manager.Path)
	out.addText("manager.purge_method", m.settings.Manager.PurgeMethod)
	m.addStores(out, stats)
	addCounts(out, stats.Counts)
	m.addRules(out, modeCache, cacheRules)
	m.addRules(out, modeValues, valueRules)
	out.send(rw, req)
}

func (m *Manager) addStores(out *report, stats *wire.StatsResponse) {
	memory := &wire.MemoryUse{}
	for _, use := range stats.Memory {
		memory.MaxBytes += use.MaxBytes
		memory.Bytes += use.Bytes
		memory.Entries += use.Entries
	}
	// Only an agent knows its folder.
	attached := stats.Dir != ""
	out.heading("DICT")
	if attached {
		out.addNumber("dict.cache.used", stats.Entries)
		out.addNumber("dict.nosql.used", stats.Values)
	} else {
		out.addNumber("dict.cache.used", memory.Entries)
	}
	out.heading("STORE MEMORY")
	out.addNumber("store.memory.cache.size", memory.MaxBytes)
	out.addNumber("store.memory.cache.used", memory.Bytes)
	out.addNumber("store.memory.cache.count", memory.Entries)
	if m.settings.Agent.Network == "" {
		return
	}
	out.heading("STORE DISK")
	if !attached {
		out.addText("store.disk.cache.loaded", "no")
		out.addText("store.disk.nosql.loaded", "no")
		return
	}
	addDisk(out, "store.disk.cache.", stats.Dir, stats.MaxBytes, stats.Bytes, stats.Entries)
	addDisk(out, "store.disk.nosql.", stats.Dir, stats.MaxValueBytes, stats.ValueBytes, stats.Values)
}

func addDisk(out *report, prefix, dir string, size, used, count int64) {
	out.addText(prefix+"dir", dir)
	out.addText(prefix+"loaded", "yes")
	out.addNumber(prefix+"size", size)
	out.addNumber(prefix+"used", used)
	out.addNumber(prefix+"count", count)
}

func addCounts(out *report, counts []*wire.Count) {
	requests := map[string]int64{}
	served := int64(0)
	for _, count := range counts {
		requests[count.Result] = requests[count.Result] + count.Requests
		served += count.Bytes
	}
	hit := requests["hit"] + requests["stale"]
	fetch := requests["miss"] + requests["revalidated"]
	bypass := requests["bypass"] + requests["refused"]
	out.heading("STATS")
	out.addNumber("stats.cache.total", hit+fetch+bypass)
	out.addNumber("stats.cache.hit", hit)
	out.addNumber("stats.cache.fetch", fetch)
	out.addNumber("stats.cache.bypass", bypass)
	out.addNumber("stats.cache.abort", requests["fill-aborted"])
	out.addNumber("stats.cache.bytes", served)
	out.addNumber("stats.nosql.total", requests["kv-get"]+requests["kv-set"]+requests["kv-delete"])
	out.addNumber("stats.nosql.get", requests["kv-get"])
	out.addNumber("stats.nosql.post", requests["kv-set"])
	out.addNumber("stats.nosql.delete", requests["kv-delete"])
}

func (m *Manager) addRules(out *report, mode string, rules []*config.Rule) {
	if len(rules) > 0 {
		out.heading("PROXY " + mode + " " + m.cache.Name())
	}
	for _, rule := range rules {
		out.addRule(m.cache.Name(), rule)
	}
}
