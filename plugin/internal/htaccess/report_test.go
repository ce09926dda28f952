package htaccess

import (
	"bytes"
	"compress/flate"
	"encoding/base64"
	"fmt"
	"math/rand"
	"strings"
	"testing"
)

func pack(text string) string {
	var deflated bytes.Buffer
	writer, _ := flate.NewWriter(&deflated, flate.BestSpeed)
	_, _ = writer.Write([]byte(text))
	_ = writer.Close()
	return base64.StdEncoding.EncodeToString(deflated.Bytes())
}

// The model is the site's files. After a report, the record agrees with them on the way to its path, and is otherwise as it was.
func TestReportChangesTheFoldersOnItsWayAndNoOther(t *testing.T) {
	random := rand.New(rand.NewSource(3))
	folders := []string{"/", "/a-b/", "/a/", "/a/b/", "/b/"}
	record, known := "", map[string]string{}
	for i := 0; i < 300; i++ {
		path := folders[random.Intn(len(folders))] + "page"
		var report, all []string
		for _, folder := range folders {
			if strings.HasPrefix(path, folder) {
				known[folder] = pick(random, "", "AAAA", "BBBB")
				if known[folder] != "" {
					report = append(report, folder+" "+known[folder])
				}
			}
			if known[folder] != "" {
				all = append(all, folder+" "+known[folder])
			}
		}
		var err error
		record, err = Amend(record, recordOf(report), path)
		same(t, "the error", err, nil)
		same(t, "the record", record, recordOf(all))
		same(t, "the rules for "+path, Along(record, path), recordOf(report))
	}
}

func TestFolderInheritsFromThoseAboveIt(t *testing.T) {
	got := Read("/ " + pack("CacheKeyModify -qs:a") + ",/blog/ " + pack("\nCacheKeyModify -qs:b\nCacheEnable public /"))
	same(t, "dropped", got.Rules.DropQuery, "[a b]")
	if len(got.Problems) != 1 || !strings.HasPrefix(got.Problems[0], "/blog/.htaccess:3: ") {
		t.Errorf("the problems are %q", got.Problems)
	}
}

func TestBlockThatCannotBeReadStopsCaching(t *testing.T) {
	for _, packed := range []string{"too-large", "AAAA", "A", pack(strings.Repeat("\n", 1<<20))} {
		got := Read("/ " + packed)
		if len(got.Problems) != 1 || !holds(t, got.Rules.NoCache, request("/page")) {
			t.Errorf("%.20s gave %q and %q", packed, got.Rules.NoCache, got.Problems)
		}
	}
}

func TestReportPastItsLimitsIsRefused(t *testing.T) {
	var many []string
	for i := 0; i < maxRecordItems; i++ {
		many = append(many, fmt.Sprintf("/%d/ AAAA", i))
	}
	for _, report := range []string{"/ AAAA", "/../ AAAA", "/ A A", "rules", "/0/ " + strings.Repeat("A", maxRecord)} {
		if record, err := Amend(recordOf(many), report, "/"); err == nil {
			t.Errorf("%.20q gave %.20q", report, record)
		}
	}
}

func FuzzReport(f *testing.F) {
	f.Add("/ "+pack("CacheLookup off")+",/a/ too-large", "/a/b")
	f.Fuzz(func(t *testing.T, report, path string) {
		path = "/" + path
		record, err := Amend("/b/ AAAA", report, path)
		if err != nil {
			return
		}
		if again, err := Amend(record, report, path); err != nil || again != record {
			t.Errorf("the same report again turns %q into %q, %v", record, again, err)
		}
		Read(Along(record, path))
	})
}
