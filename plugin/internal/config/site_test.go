package config

import (
	"bytes"
	"compress/flate"
	"encoding/base64"
	"reflect"
	"strings"
	"testing"
)

func reportOf(text string) string {
	var deflated bytes.Buffer
	writer, _ := flate.NewWriter(&deflated, flate.BestSpeed)
	_, _ = writer.Write([]byte(text))
	_ = writer.Close()
	return "/ " + base64.StdEncoding.EncodeToString(deflated.Bytes())
}

const everyKindOfRule = `# BEGIN LSCACHE
CacheKeyModify -qs:ref
RewriteRule .* - [E="Cache-Vary:money,_ga",E=Cache-Control:no-autoflush]
RewriteCond %{HTTP_COOKIE} staff
RewriteRule .* - [E=Cache-Control:no-cache,E=Cache-Control:vary=staff]`

func TestSiteChangesOnlyItsOwnSettings(t *testing.T) {
	for _, preset := range append(PresetNames(), "off") {
		base, err := Resolve(map[string]interface{}{"preset": preset, "siteRules": true})
		if err != nil {
			t.Fatal(err)
		}
		before := *base
		site := ForSite(base, reportOf(everyKindOfRule))
		if site.SiteRules.Problems != nil || !contains(site.VaryCookies, "money") || site.Version.Digest == base.Version.Digest {
			t.Errorf("%s: the rules are not applied: %q", preset, site.SiteRules.Problems)
		}
		if !reflect.DeepEqual(&before, base) {
			t.Errorf("%s: the operator's settings have changed", preset)
		}
		const mayChange = " Version Rules values SiteRules Bypass NoCache VaryCookies DropQuery VaryValues AutoFlush BackendHeaders "
		fields := reflect.TypeOf(before)
		for i := 0; i < fields.NumField(); i++ {
			field := fields.Field(i)
			if field.IsExported() && !strings.Contains(mayChange, " "+field.Name+" ") &&
				!reflect.DeepEqual(reflect.ValueOf(*site).Field(i).Interface(), reflect.ValueOf(before).Field(i).Interface()) {
				t.Errorf("%s: a site has changed %s", preset, field.Name)
			}
		}
	}
}

func TestRulesThatDoNotFitStopCaching(t *testing.T) {
	base, err := Resolve(map[string]interface{}{"preset": "wordpress", "noCache": "Path(`/" + strings.Repeat("a", 16<<10-9) + "`)"})
	if err != nil {
		t.Fatal(err)
	}
	site := ForSite(base, reportOf(everyKindOfRule))
	if len(site.SiteRules.Problems) != 1 || site.Bypass == nil || site.NoCache == nil || contains(site.VaryCookies, "money") {
		t.Errorf("got the problems %q", site.SiteRules.Problems)
	}
}
