package htaccess

import (
	"math/rand"
	"regexp"
	"strconv"
	"strings"
	"testing"
)

func pick(random *rand.Rand, choices ...string) string {
	return choices[random.Intn(len(choices))]
}

// meaning is what a file says, without the lines that say it.
func meaning(r *Rules) []interface{} {
	all := []interface{}{r.Preset, r.VaryCookies, r.DropQuery, r.NoCache, r.NoAutoFlush, len(r.Problems), len(r.Guards)}
	for _, label := range r.Labels {
		all = append(all, *label)
	}
	return all
}

func TestHowAnEditorSavesTheFileChangesNothing(t *testing.T) {
	random, file := rand.New(rand.NewSource(1)), wordPressFile(t)
	for i := 0; i < 100; i++ {
		text, end := pick(random, "", "\ufeff"), pick(random, "\n", "\r\n", "\r")
		for _, line := range strings.Split(file, "\n") {
			if name, rest, found := strings.Cut(line, " "); found && name[0] != '#' {
				line = pick(random, name, strings.ToLower(name), strings.ToUpper(name)) + pick(random, " ", "\t", "   ", " \\"+end+" ") + rest
			}
			text += pick(random, "", "\t", "  ") + line + pick(random, "", " \t") + end + pick(random, "", end, "# a note"+end)
		}
		same(t, text, meaning(Parse(text, "/")), meaning(Parse(file, "/")))
	}
}

// The model runs the rules one after the other, as mod_rewrite does.
func TestTranslationAgreesWithRunningTheRules(t *testing.T) {
	random := rand.New(rand.NewSource(2))
	for i := 0; i < 500; i++ {
		folder, path := pick(random, "/", "/a.b/"), pick(random, "", "a", "b/a", "ab/", "B")
		values := map[string]string{"HTTP_COOKIE": pick(random, "", "a=1", "b=1; a=2"), "HTTP_USER_AGENT": pick(random, "", "A", "b")}
		req := request(folder + path)
		for variable, value := range values {
			if value != "" {
				req.Header.Set(headerVariables["%{"+variable+"}"], value)
			}
		}
		text, noCache, label := "", false, ""
		for _, value := range []string{"one", "two", "three"} {
			applies, group := true, false
			for left := random.Intn(4); left > 0; left-- {
				variable, flags := pick(random, "HTTP_COOKIE", "HTTP_USER_AGENT"), pick(random, "NC", "NV")
				if left > 1 {
					flags += pick(random, "", ",OR")
				}
				pattern, matches := randomTest(random, values[variable], flags)
				text += "RewriteCond %{" + variable + "} " + pattern + " [" + flags + "]\n"
				if group = group || matches; !strings.HasSuffix(flags, "OR") {
					applies, group = applies && group, false
				}
			}
			flags, control := pick(random, "NC", "NS"), pick(random, "no-cache", "vary="+value, "vary="+appendedLabel+value)
			pattern, matches := randomTest(random, path, flags)
			text += "RewriteRule " + pattern + " - [" + flags + ",E=Cache-Control:" + control + "]\n"
			switch {
			case !applies || !matches:
			case control == "no-cache":
				noCache = true
			default:
				label = strings.TrimPrefix(strings.Replace(control[len("vary="):], appendedLabel, label+"+", 1), "+")
			}
		}
		r := Parse(text, folder)
		same(t, text+"for "+req.URL.Path, []interface{}{holds(t, r.NoCache, req), labelOf(t, r.Labels, req), problemLines(r)}, []interface{}{noCache, label, "[]"})
	}
}

func randomTest(random *rand.Rand, value, flags string) (string, bool) {
	not, pattern := pick(random, "", "", "!"), pick(random, ".*", ".", "^$", "a", "^a", "a$", "^b|a$", "b|^a", "^(a|b)/", "[^a]")
	mode := map[bool]string{true: "(?i)"}[strings.HasPrefix(flags, "NC")]
	return not + pattern, regexp.MustCompile(mode+pattern).MatchString(value) == (not == "")
}

// checkUsable holds for any text: each condition compiles, and the result stays within its limits.
func checkUsable(t *testing.T, text string) *Rules {
	r, req := Parse(text, "/a/"), request("/a/")
	holds(t, r.NoCache, req)
	labelOf(t, r.Labels, req)
	for _, guard := range r.Guards {
		holds(t, guard.Paths, req)
	}
	if len(r.Labels) > maxLabels || len(r.VaryCookies) > maxNames || len(r.DropQuery) > maxNames {
		t.Errorf("the rules are past their limits: %+v", r)
	}
	for _, problem := range r.Problems {
		if problem.Line < 1 || problem.Text == "" || problem.Cause == "" {
			t.Errorf("a problem is not named: %+v", problem)
		}
	}
	return r
}

func TestWhatIsPastALimitIsNamed(t *testing.T) {
	for _, rule := range []string{
		"RewriteRule abcdefghijklmnopqrstuvwxyz@ - [E=cache-control:no-cache]", "RewriteRule a - [E=cache-control:vary=a@]",
		"RewriteRule .* - [E=cache-vary:a@]", "CacheKeyModify -qs:a@", "<IfModule a@>",
	} {
		text := ""
		for i := 0; i < 300; i++ {
			text += strings.Replace(rule, "@", strconv.Itoa(i), 1) + "\n"
		}
		if len(checkUsable(t, text).Problems) == 0 {
			t.Errorf("300 lines like %q were all taken", rule)
		}
	}
}

func FuzzParse(f *testing.F) {
	f.Add("# BEGIN LSCACHE\n<IfModule LiteSpeed>\nRewriteCond %{HTTP_COOKIE} a\\ b [NC]\nRewriteRule .? - [E=Cache-Control:no-cache]")
	f.Add("<Files ~ \"^a$\">\nRequire ip 1\nRewriteCond %{HTTP:A} !=\"\" [OR]\nRewriteCond %{HTTP_HOST} b\nRewriteRule !^a|b - [F]")
	f.Add("CacheDisable public /a\nRewriteRule ^a - [E=cache-control:vary=a,E='cache-vary:b,c',E=cache-key-mod:-qs:d]\n<\n</\n\\")
	f.Fuzz(func(t *testing.T, text string) { checkUsable(t, text) })
}
