package explain

import (
	"go/ast"
	"go/parser"
	"go/token"
	"math/rand/v2"
	"net/http"
	"os"
	"regexp"
	"strconv"
	"strings"
	"testing"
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

func TestAdviceNamesRealSettings(t *testing.T) {
	keys, err := os.ReadFile("../../../plugin/internal/config/keys.go")
	if err != nil {
		t.Fatal(err)
	}
	setting := regexp.MustCompile("`([a-z][a-zA-Z.]*)[`:]")
	for _, r := range byName {
		for _, match := range setting.FindAllStringSubmatch(r.Why+r.Fix, -1) {
			for part := range strings.SplitSeq(match[1], ".") {
				if !strings.Contains(string(keys), strconv.Quote(part)) {
					t.Errorf("%s: there is no setting %s", r.Name, match[1])
				}
			}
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
