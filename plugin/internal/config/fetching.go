package config

import (
	"time"

	"github.com/traefik-lscache/traefik-lscache/plugin/internal/condition"
)

func fillTopic() *Topic {
	return &Topic{Title: "Fetches and large files", Settings: []*Setting{
		{Name: "maxFetches", Default: "0", Effect: Neither, read: func(v *value) { v.s.MaxFetches = v.count(0, maxCount) },
			Doc: "How many fetches of this middleware the backend gets at one time. Further ones wait in a queue. With `0` there is no queue."},
		{Name: "lock", Effect: Neither, read: func(v *value) { v.s.Lock.TimeoutGiven = v.section("").has("timeout") },
			Doc: "The cache lock, which lets one request fetch a missing page while the others for that page wait."},
		{Name: "lock.timeout", Default: "5s", Effect: Neither, read: func(v *value) { v.s.Lock.Timeout = v.duration(0) },
			Doc: "How long a request waits for another's fetch. With `0` it does not wait."},
		{Name: "lock.age", Default: "30s", Effect: Neither, read: func(v *value) { v.s.Lock.Age = v.duration(time.Millisecond) },
			Doc: "How long a fetch may make no progress before another takes its place."},
		{Name: "lock.rangeTimeout", Default: "250ms", Effect: Neither, read: func(v *value) { v.s.Lock.RangeTimeout = v.duration(0) },
			Doc: "How long a range request waits for a running fetch of the whole file to reach its first byte."},
		{Name: "sliceSize", Default: "off", Effect: Neither, read: func(v *value) { v.s.SliceSize = v.sizeOrOff(256) },
			Doc: "Fetches and keeps large files in slices of this size, which must be at least 256 bytes."},
		{Name: "sliceReadAhead", Default: "1", Effect: Neither, read: func(v *value) { v.s.SliceReadAhead = v.count(0, 64) },
			Doc: "How many slices are fetched ahead of the client, from 0 to 64."},
		{Name: "backgroundFill", Effect: Neither, read: readBackgroundFill,
			Doc: "A background fill is a fetch that goes on, or starts, with no visitor waiting for it. `backgroundFill: off` is short for `backgroundFill.enabled: off`."},
		{Name: "backgroundFill.enabled", Default: "on", Effect: Neither, read: func(v *value) { v.s.BackgroundFill.Enabled = v.boolean() },
			Doc: "Finishes a fetch when its visitor leaves, and fetches the whole file when a visitor asks for a range."},
		{Name: "backgroundFill.rangeRequestOnly", Default: "off", Effect: Neither, read: func(v *value) { v.s.BackgroundFill.RangeRequestOnly = v.boolean() },
			Doc: "Makes background fills only for requests that have `Range` or a conditional header."},
		{Name: "backgroundFill.cacheRangeRequests", Default: "on", Effect: Neither, read: func(v *value) { v.s.BackgroundFill.CacheRangeRequests = v.boolean() },
			Doc: "Makes background fills for range requests too. `rangeRequestOnly` needs it."},
		{Name: "backgroundFill.maxConcurrent", Default: "32", Effect: Neither, read: func(v *value) { v.s.BackgroundFill.MaxConcurrent = v.count(1, maxCount) },
			Doc: "How many background fills run at one time."},
		{Name: "backgroundFill.criteria", Effect: Neither, Doc: "Lines that choose what gets a background fill, such as `exclude Content-Length <1000`. Without any, everything does."},
		{Name: "backgroundFill.criteriaFile", Effect: Neither, Doc: "A file with more such lines. A line that starts with `#` is a comment."},
	}}
}

func readBackgroundFill(v *value) {
	in := v.section("enabled")
	fill := &v.s.BackgroundFill
	if fill.RangeRequestOnly && !fill.CacheRangeRequests {
		in.fail("rangeRequestOnly", "cannot be true while cacheRangeRequests is false")
	}
	fill.Criteria = readCriteria(in)
	fill.Limited = fill.RangeRequestOnly || !fill.CacheRangeRequests || len(fill.Criteria.excludes) > 0
}

func esiTopic() *Topic {
	return &Topic{Title: "ESI", Settings: []*Setting{
		{Name: "esi", Effect: Neither, read: func(v *value) { v.section("enabled") },
			Doc: "Edge Side Includes, by which a page is put together from fragments. `esi: off` is short for `esi.enabled: off`."},
		{Name: "esi.enabled", Default: "on", Effect: Key | Storing, read: func(v *value) { v.s.ESI.Enabled = v.boolean() },
			Doc: "Tells the backend that it may use ESI, and stores its templates."},
		{Name: "esi.inOrder", Default: "off", Effect: Neither, read: func(v *value) { v.s.ESI.InOrder = v.boolean() },
			Doc: "Fetches missing fragments one after the other. This suits a backend whose fragments bring others along as `esi:inline`."},
		{Name: "esi.onError", Default: "fail", Effect: Neither, read: func(v *value) { v.s.ESI.Continue = v.oneOf("fail", "continue") == "continue" },
			Doc: "What a failed include does if its tag does not say: `fail` answers 502 for the page, as ESI 1.0 has it, and `continue` leaves a gap, as Varnish does."},
		{Name: "esi.if", Effect: Storing, Rejudged: true, read: func(v *value) { v.s.ESI.If = v.condition(condition.Options{}) },
			Doc: "A condition. A response that matches is taken for a template although no header says so."},
		{Name: "esi.maxDepth", Default: "10", Effect: Neither, read: func(v *value) { v.s.ESI.MaxDepth = v.count(1, 64) },
			Doc: "How deeply includes may be nested, at most 64."},
		{Name: "esi.maxIncludes", Default: "256", Effect: Neither, read: func(v *value) { v.s.ESI.MaxIncludes = v.count(1, 65536) },
			Doc: "How many different fragment URLs one page may have, at most 65536."},
		{Name: "esi.maxSize", Default: "16m", Effect: Neither, read: func(v *value) { v.s.ESI.MaxSize = v.size(1) },
			Doc: "The largest size of a template, of a fragment and of a whole page."},
		{Name: "esi.timeout", Default: "30s", Effect: Neither, read: func(v *value) { v.s.ESI.Timeout = v.duration(time.Millisecond) },
			Doc: "How long all fetches for one page may take together."},
	}}
}

func limitTopic() *Topic {
	return &Topic{Title: "Limits", Settings: []*Setting{
		{Name: "memory", Default: "64m", Common: true, Effect: Neither, read: func(v *value) { v.s.Memory = v.sizeOrOff(kib) },
			Doc: "The size of this middleware's memory tier in each Traefik. `0` turns the tier off."},
		{Name: "memoryEntries", Default: "100000", Effect: Neither, read: func(v *value) { v.s.MemoryEntries = v.count(1, maxCount) },
			Doc: "How many entries the memory tier holds."},
		{Name: "memoryObjectSize", Default: "1m", Effect: Neither, read: func(v *value) { v.s.MemoryObjectSize = v.size(0) },
			Doc: "The largest body that the memory tier takes. Larger ones need an agent."},
		{Name: "maxObjectSize", Default: "16g", Effect: Storing, Rejudged: true, read: func(v *value) { v.s.MaxObjectSize = v.size(1) },
			Doc: "The largest body that is stored."},
		{Name: "maxRequestBody", Default: "64k", Effect: Neither, read: func(v *value) { v.s.MaxRequestBody = v.size(0) },
			Doc: "The largest request body that can be part of a key. A request with a larger one is not cached."},
		{Name: "maxVariants", Default: "32", Effect: Neither, read: func(v *value) { v.s.MaxVariants = v.count(1, 4096) },
			Doc: "How many variants one URL may have, at most 4096."},
		{Name: "maxFills", Default: "128", Effect: Neither, read: func(v *value) { v.s.MaxFills = v.count(1, maxCount) },
			Doc: "How many responses can be in the course of being stored at one time."},
		{Name: "maxRanges", Default: "16", Effect: Neither, read: func(v *value) { v.s.MaxRanges = v.count(1, 1024) },
			Doc: "How many ranges one request may ask for, at most 1024."},
	}}
}
