package cli

import "testing"

func TestValidateSaysWhatAChangeCosts(t *testing.T) {
	file := func(name, settings string) string {
		return tempFile(t, []byte("http: {middlewares: {"+name+": {plugin: {lscache: {"+settings+"}}}}}"))
	}
	old := file("cache", "maxAge: 3600, rules: [{name: images, if: 'Path(\"/a\")', ttl: 1h}]")
	against := func(name, settings string) []string {
		return []string{"validate", "--strict", "--against", old, file(name, settings)}
	}
	lscache(t, 0, against("cache", "maxAge: 1h, memory: 1g, rules: [{name: images, if: 'Path(\"/a\")', ttl: 60m}]"), "0 errors, 0 warnings")
	lscache(t, 0, against("cache", "maxAge: 1h, staleIfError: 1d, rules: [{name: images, if: 'Path(\"/a\")', ttl: 2h}]"), "lscache.staleIfError", "lscache.rules[images].ttl", "judged again")
	lscache(t, exitFailed, against("cache", "maxAge: 1h, varyCookies: [currency]"), "lscache.varyCookies", "all entries are dropped", "lscache.rules[images]", "2 warnings")
	lscache(t, exitFailed, against("renamed", "maxAge: 1h"), "its entries are lost")
	lscache(t, exitUsage, []string{"validate", "--against", t.TempDir(), old}, "--against: found no lscache middleware")
	lscache(t, exitUsage, []string{"validate", "--against", "absent.yml", old}, "no such file")
}
