package explain

import (
	"go/ast"
	"go/parser"
	"go/token"
	"maps"
	"math/rand/v2"
	"net/http"
	"regexp"
	"strconv"
	"strings"
	"testing"

	"github.com/traefik-lscache/traefik-lscache/plugin/check"
)

func TestEveryReasonIsExplainedOnce(t *testing.T) {
	file, err := parser.ParseFile(token.NewFileSet(), "../../../plugin/reason/reason.go", nil, 0)
	if err != nil {
		t.Fatal(err)
	}
	declared, explained := 0, 0
	for node := range ast.Preorder(file) {
		if literal, ok := node.(*ast.BasicLit); ok {
			declared++
			if name, _ := strconv.Unquote(literal.Value); !Known(name) {
				t.Errorf("reason %q has no explanation", name)
			}
		}
	}
	for _, group := range Groups {
		explained += len(group.Reasons)
	}
	if explained != declared {
		t.Errorf("%d explanations for %d reasons", explained, declared)
	}
}

func allAdvice() map[string]string {
	advice := maps.Clone(splitFixes)
	for name, r := range byName {
		advice["reason "+name] = r.Fix
	}
	return advice
}

func TestAdviceNamesRealSettings(t *testing.T) {
	known := map[string]bool{}
	for _, topic := range check.Reference() {
		for _, setting := range topic.Settings {
			known[strings.TrimPrefix(setting.Name, "rules.")] = true
		}
	}
	setting := regexp.MustCompile("`([a-z][a-zA-Z.]*)[`:]")
	for name, text := range allAdvice() {
		for _, match := range setting.FindAllStringSubmatch(byName[strings.TrimPrefix(name, "reason ")].Why+text, -1) {
			if !known[match[1]] && match[1] != "public" {
				t.Errorf("%s: there is no setting %s", name, match[1])
			}
		}
	}
}

func TestAdviceThatCanLeakNamesTheRisk(t *testing.T) {
	risky := regexp.MustCompile("`(force|ignoreVary|storeWithoutCookies|stripCookies|dropQuery|defaultTtl|ttl|tokenHeaders|personal|personalText|noCache|methods|code)\\b")
	for name, text := range allAdvice() {
		if found := risky.FindString(text); found != "" && !strings.Contains(text, "The risk") {
			t.Errorf("%s offers %s` and names no risk", name, found)
		}
		first, _, _ := strings.Cut(text, ". ")
		if strings.Contains(first, "`force") || strings.Contains(first, "`ignoreVary") || strings.Contains(first, "`storeWithoutCookies") {
			t.Errorf("%s starts with a cure that can leak: %s", name, first)
		}
	}
}

var statuses = map[string]Outcome{
	"lscache; hit; detail=memory":                      {Hit, "memory"},
	"lscache;hit;ttl=-4;detail=stale":                  {Hit, "stale"},
	"lscache; fwd=uri-miss; collapsed":                 {Hit, "fill"},
	"lscache; fwd=uri-miss; stored; detail=cold":       {Stored, "cold"},
	"lscache; fwd=stale; fwd-status=502; detail=stale": {Hit, "stale"},
	"lscache; fwd=stale; stored; detail=stale":         {Stored, "stale"},
	"lscache; fwd=stale; fwd-status=304":               {Revalidated, ""},
	"lscache; fwd=uri-miss; detail=set-cookie":         {NotStored, "set-cookie"},
	`"lscache"; stored=?0; key="a;hit,b"; detail="x"`:  {NotStored, "x"},
	"lscache; hit, lscache; fwd=bypass; detail=range":  {NotStored, "range"},
}

var otherCaches = []string{"Edge; hit", `"a, lscache; hit"; fwd=miss; stored`, `CDN; key="\"; lscache, lscache; hit"`, "lscache2; hit"}

func TestOutcomeIsFoundAmongOtherCaches(t *testing.T) {
	random := rand.New(rand.NewPCG(1, 2))
	for status, want := range statuses {
		for range 50 {
			var members []string
			for range random.IntN(4) {
				members = append(members, otherCaches[random.IntN(len(otherCaches))])
			}
			if got := OutcomeOf(http.Header{"Cache-Status": members}); got.Result != NoCache {
				t.Fatalf("%q: got %v", members, got)
			}
			at := random.IntN(len(members) + 1)
			members = append(members[:at:at], append([]string{status}, members[at:]...)...)
			for _, lines := range [][]string{members, {strings.Join(members, ", ")}} {
				if got := OutcomeOf(http.Header{"Cache-Status": lines}); got != want {
					t.Fatalf("%q: got %v, want %v", lines, got, want)
				}
			}
		}
	}
}

func FuzzOutcomeOf(f *testing.F) {
	for status := range statuses {
		f.Add(status)
	}
	f.Fuzz(func(t *testing.T, status string) {
		got := OutcomeOf(http.Header{"Cache-Status": {status}})
		if got.Result != NoCache && !strings.Contains(status, "lscache") {
			t.Fatalf("%q: got %v", status, got)
		}
	})
}
