// Package released opens a store that the first release wrote. Beside it, testdata has the settings
// of that run, and what the release answered from it. Neither file may ever be made anew.
package released

import (
	"archive/tar"
	"cmp"
	"compress/gzip"
	"crypto/sha256"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"maps"
	"net/http"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/traefik-lscache/traefik-lscache/e2e/internal/harness"
	"github.com/traefik-lscache/traefik-lscache/e2e/internal/stack"
)

func TestMain(m *testing.M) { harness.Main(m) }

type recording struct {
	Settings                                     harness.Config
	Stored                                       int64
	Entries, Values, AbsentEntries, AbsentValues []exchange
}

type exchange struct {
	Name, Method, Path, Data string
	Send                     map[string]string
	Want                     struct {
		Status  int
		SHA256  string            // of the body; only gzip is decoded first
		Headers map[string]string // empty for one that is absent
	}
}

func TestEveryEntryIsServed(t *testing.T) {
	t.Parallel()
	t.Run("from the agent, then from memory", func(t *testing.T) { servesEntries(t, nil) })
	t.Run("from the files", func(t *testing.T) { servesEntries(t, harness.Config{"memory": 0}, harness.SharedStore()) })
}

func servesEntries(t *testing.T, config harness.Config, options ...harness.Option) {
	s, old := open(t, config, options...)
	for range 2 {
		for _, entry := range old.Entries {
			entry.check(t, s)
		}
	}
	s.Backend.Fetches("*", 0)
	if got := s.Agent.Stats().GetEntries(); got != old.Stored {
		t.Errorf("the store has %d entries, and had %d", got, old.Stored)
	}
}

func TestEveryValueIsServed(t *testing.T) {
	s, old := open(t, nil)
	for _, value := range old.Values {
		value.check(t, s)
	}
	for _, value := range old.AbsentValues {
		value.ask(s).Status(http.StatusNotFound)
	}
	s.Backend.Fetches("*", 0)
}

func TestPurgedAndForeignEntriesAreNotServed(t *testing.T) {
	s, old := open(t, nil)
	for i, entry := range old.AbsentEntries {
		entry.ask(s).Status(http.StatusServiceUnavailable).TotalFetches(i + 1)
	}
}

// open starts the agent on a copy of the store, before a backend that only fails.
func open(t *testing.T, config harness.Config, options ...harness.Option) (*harness.Scenario, recording) {
	t.Helper()
	text, err := os.ReadFile("testdata/expected.json")
	harness.Must(t, err)
	var old recording
	harness.Must(t, json.Unmarshal(text, &old))
	if len(old.Entries)*len(old.Values)*len(old.AbsentEntries)*len(old.AbsentValues) == 0 {
		t.Fatal("a list of expected.json is empty")
	}
	maps.Copy(old.Settings, config)
	s := harness.Start(t, old.Settings, append(options, harness.AgentDown(), harness.LongLease(), harness.Chain("cache"),
		harness.StripPrefix("strip", "/shop", "/blog"), harness.Route("PathPrefix(`/shop/`) || PathPrefix(`/blog/`)", "strip", "cache"))...)
	s.Backend.Respond("*", http.StatusServiceUnavailable, "down")
	harness.Must(t, unpack("testdata/store.tar.gz", filepath.Dir(s.Agent.Store)))
	s.Agent.Start()
	return s, old
}

func unpack(archive, dir string) error {
	file, err := os.Open(archive)
	if err != nil {
		return err
	}
	defer file.Close()
	unzipped, err := gzip.NewReader(file)
	if err != nil {
		return err
	}
	for members := tar.NewReader(unzipped); ; {
		member, err := members.Next()
		if errors.Is(err, io.EOF) {
			return nil
		} else if err != nil {
			return err
		}
		if member.Typeflag == tar.TypeReg && filepath.IsLocal(member.Name) {
			data, err := io.ReadAll(members)
			if err = cmp.Or(err, stack.WriteFile(filepath.Join(dir, filepath.Clean(member.Name)), data)); err != nil {
				return err
			}
		}
	}
}

func (e exchange) ask(s *harness.Scenario) *harness.Reply {
	headers := []string{"Accept-Encoding: identity"}
	for name, value := range e.Send {
		if name == "Accept-Encoding" {
			headers = headers[1:]
		}
		headers = append(headers, name+": "+value)
	}
	return s.Do(cmp.Or(e.Method, http.MethodGet), e.Path, e.Data, headers...)
}

func (e exchange) check(t *testing.T, s *harness.Scenario) {
	t.Helper()
	reply := e.ask(s).Status(e.Want.Status)
	for name, want := range e.Want.Headers {
		if got := reply.Header.Get(name); got != want {
			t.Errorf("%s: %s is %q, and was %q", e.Name, name, got, want)
		}
	}
	var body io.Reader = strings.NewReader(reply.Text)
	if reply.Header.Get("Content-Encoding") == "gzip" {
		var err error
		body, err = gzip.NewReader(body)
		harness.Must(t, err)
	}
	digest := sha256.New()
	_, err := io.Copy(digest, body)
	if got := fmt.Sprintf("%x", digest.Sum(nil)); err != nil || got != e.Want.SHA256 {
		t.Errorf("%s: the body is not the stored one (%v): %.100q", e.Name, err, reply.Text)
	}
}
