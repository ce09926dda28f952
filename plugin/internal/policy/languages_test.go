package policy

import (
	"math/rand"
	"strings"
	"testing"
)

func TestLanguage(t *testing.T) {
	for site, cases := range map[string]map[string]string{
		"en de": {
			"": "en", "*": "en", "ja": "en", "dee": "en", ";;,": "en", "de;q=0": "en", "de;q=x": "en", "en-GB,de;q=0.9": "en",
			"DE": "de", "de_AT": "de", "fr,de;q=0.8,en;q=0.5": "de", "en;q=0.5, de ; Q=0.6": "de", "de,en": "de", "*,de;q=0.1": "de",
			"de," + long(5000): "de", long(5000) + ",de": "en",
		},
		"en-AU en-US pt-BR":  {"en-GB,en-US;q=0.9": "en-US", "en-GB": "en-AU", "en": "en-AU", "pt-PT,en-US;q=0.9": "pt-BR", "en-us-posix": "en-US"},
		"fr-CA fr":           {"fr-FR": "fr", "fr-CA,fr;q=0.9": "fr-CA"},
		"en zh-Hans zh-Hant": {"zh-TW": "zh-Hant", "zh-CN": "zh-Hans", "zh": "zh-Hans", "zh-Hant-HK": "zh-Hant"},
		"en zh zh-TW":        {"zh-HK,zh;q=0.9": "zh-TW", "zh-CN": "zh"},
	} {
		for asked, want := range cases {
			if got := Language(asked, strings.Fields(site)); got != want {
				t.Errorf("%.60q on a site in %s: got %s, want %s", asked, site, got, want)
			}
		}
	}
}

// checkLanguage asserts that the result is one of the site's, and that it stays as it is when the request passes again.
func checkLanguage(t *testing.T, asked string) {
	site := []string{"en", "en-GB", "de", "zh-TW", "pt_BR"}
	got := Language(asked, site)
	if !strings.Contains(" "+strings.Join(site, " ")+" ", " "+got+" ") || Language(got, site) != got {
		t.Errorf("%q gives %q, and then %q", asked, got, Language(got, site))
	}
}

func TestLanguageIsAlwaysOneOfTheSites(t *testing.T) {
	random, pieces := rand.New(rand.NewSource(1)), strings.Fields("en de zh pt GB tw - _ , , ; ;q=0 ;q=0.5 * \xff")
	for i := 0; i < 500; i++ {
		asked := ""
		for n := random.Intn(10); n > 0; n-- {
			asked += pieces[random.Intn(len(pieces))]
		}
		checkLanguage(t, asked)
	}
}

func FuzzLanguage(f *testing.F) {
	f.Add("zh-HK,en-GB;q=0.9,*;q=0.1")
	f.Fuzz(checkLanguage)
}
