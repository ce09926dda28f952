package lease

import (
	"math/rand"
	"os"
	"path/filepath"
	"reflect"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/traefik-lscache/traefik-lscache/plugin/internal/config"
	"github.com/traefik-lscache/traefik-lscache/plugin/internal/memory"
	"github.com/traefik-lscache/traefik-lscache/plugin/internal/wire"
	"github.com/traefik-lscache/traefik-lscache/plugin/purge"
)

func withFile(t *testing.T, dir, address, identity, middleware string) *Link {
	t.Helper()
	l, err := New(&config.Agent{Network: "unix", Address: address, Identity: identity, QueueDir: dir, Timeout: time.Second})
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { removeKin(l) })
	l.Join(&Member{Name: middleware, Tier: &memory.Tier{}, SetRules: func(map[string]*wire.RuleChange) {}})
	return l
}

func tag(value string) []*purge.Selector {
	return []*purge.Selector{{Kind: purge.KindTag, Value: value, Site: "site"}}
}

func TestFileGoesOnlyToALinkThatSharesAName(t *testing.T) {
	dir := t.TempDir()
	withFile(t, dir, "/a.sock", "token", "shop").postpone(tag("t"))
	for _, c := range []struct {
		address, identity, middleware string
		want                          int
	}{
		{"/a.sock", "token", "renamed", 1}, {"/a.sock", "rotated", "shop", 1}, {"/a.sock", "other", "tenant", 0}, {"/b.sock", "token", "shop", 0},
	} {
		if got := len(withFile(t, dir, c.address, c.identity, c.middleware).leftovers()); got != c.want {
			t.Errorf("%+v: %d files", c, got)
		}
	}
}

func TestFileStaysNearTheSizeOfTheQueue(t *testing.T) {
	dir, long := t.TempDir(), strings.Repeat("x", 8000)
	l := withFile(t, dir, "/a.sock", "token", "shop")
	l.postpone(tag("first"))
	for i := 0; i < 1000; i++ {
		l.postpone(tag(long + strconv.Itoa(i%2)))
	}
	left := withFile(t, dir, "/a.sock", "token", "shop").leftovers()[0]
	if left.size > 2*slackBytes || !matches(&wire.PurgeRequest{Selectors: left.selectors}, &purge.Subject{Site: "site", Tags: []string{"first"}}) {
		t.Errorf("the file has %d bytes, and must be small and hold the first purge", left.size)
	}
}

func TestDefaultFolderMustBePrivate(t *testing.T) {
	t.Setenv("TMPDIR", t.TempDir())
	dir := config.DefaultQueueDir()
	if err := os.Symlink(t.TempDir(), dir); err != nil {
		t.Fatal(err)
	}
	withFile(t, dir, "/a.sock", "token", "shop").postpone(tag("t"))
	if files, _ := filepath.Glob(filepath.Join(dir, "*")); len(files) > 0 {
		t.Errorf("wrote %v through a link", files)
	}
}

func TestCutFileLosesNoPurgeThatItBegan(t *testing.T) {
	random, names := rand.New(rand.NewSource(1)), map[string]bool{"a\n\"b": true}
	for i := 0; i < 200; i++ {
		selectors := tag(string([]rune{rune(random.Intn(300)), '\n', '"', rune(random.Intn(70000))}))
		line := purgeLines(selectors)
		if got, ours := parseQueue(ownerLines(names)+line, names); !ours || !reflect.DeepEqual(got, selectors) {
			t.Fatalf("%q gives %v", line, got)
		}
		cut := line[:1+random.Intn(len(line)-1)]
		got, _ := parseQueue(ownerLines(names)+cut, names)
		if !matches(&wire.PurgeRequest{Selectors: got}, &purge.Subject{Site: "site", Tags: []string{selectors[0].Value}}) {
			t.Fatalf("%q loses its purge", cut)
		}
	}
}

func FuzzParseQueue(f *testing.F) {
	f.Add("for \"a\"\n" + purgeLines(tag("t")))
	f.Fuzz(func(t *testing.T, text string) {
		selectors, _ := parseQueue(text, nil)
		if again, _ := parseQueue("for \"a\"\n"+purgeLines(selectors), nil); !reflect.DeepEqual(again, selectors) {
			t.Errorf("%v is read back as %v", selectors, again)
		}
	})
}
