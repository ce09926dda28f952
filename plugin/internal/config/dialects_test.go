package config

import (
	"fmt"
	"strings"
	"testing"
)

func TestDialectSettings(t *testing.T) {
	for text, want := range map[string]string{
		`{}`: "map[PURGE:true]  {0 0 0}",
		`{"purgeMethods": "ban, PurgeKeys", "purgePath": "/purge/"}`: "map[BAN:true PURGE:true PURGEKEYS:true] /purge {0 0 0}",
		`{"keepWarm": "on", "purgePath": "off"}`:                     "map[PURGE:true]  {1000 10 2}",
		`{"keepWarm": {"rate": 3}}`:                                  "map[PURGE:true]  {1000 3 2}",
		`{"keepWarm": {"enabled": false, "rate": 3}}`:                "map[PURGE:true]  {0 0 0}",
		`{"keepWarm": "on", "maxFetches": 6}`:                        "map[PURGE:true]  {1000 10000 6}",
		`{"keepWarm": {"rate": 3}, "maxFetches": 6}`:                 "map[PURGE:true]  {1000 3 6}",
	} {
		s := resolve(t, text)
		w := s.KeepWarm
		expect(t, text, fmt.Sprintf("%v %s {%d %d %d}", s.PurgeMethods, s.PurgePath, w.Pages, w.Rate, w.MaxConcurrent), want)
	}
	for key, values := range map[string][]string{"purgeMethods": {"get", "B/N"}, "purgePath": {"/", "purge", "/purge/*"}} {
		for _, value := range values {
			if _, err := Resolve(map[string]interface{}{key: value}); err == nil || !strings.Contains(err.Error(), key) {
				t.Errorf("%s: %s gave %v", key, value, err)
			}
		}
	}
}
