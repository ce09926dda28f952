package scenarios

import (
	"fmt"
	"os"
	"path/filepath"
	"testing"

	"github.com/traefik-lscache/traefik-lscache/e2e/internal/harness"
)

func TestLongTailDoesNotChurnTheMemoryTier(t *testing.T) {
	s := harness.Start(t, harness.Config{"memoryEntries": 4}, harness.LongLease())
	s.Backend.Counter("*", harness.Public)
	for i := range 16 {
		s.Get(fmt.Sprint("/", i)).Miss()
	}
	for range 2 {
		for i := range 12 {
			s.Get(fmt.Sprint("/", i)).Hit()
		}
	}
	for i := 12; i < 16; i++ {
		s.Get(fmt.Sprint("/", i)).Hit().Detail("memory")
	}
	for range 2 {
		s.Get("/0").Hit()
	}

	// A page that comes again so soon has earned its place: it needs the agent no more.
	s.Agent.Freeze()
	s.Get("/0").Hit().TotalFetches(16)
	s.Agent.Thaw()
}

func TestLostBodyLeavesNothingOfItsHead(t *testing.T) {
	s := harness.Start(t, harness.Config{"memoryObjectSize": 1}, harness.SharedStore())
	s.Backend.Page("/", "old", harness.Public, "X-Old: 1")
	s.Get("/").Miss()
	for range repeats {
		s.Get("/").Hit().Detail("disk")
	}
	if err := os.RemoveAll(filepath.Join(s.Agent.Store, "bodies")); err != nil {
		t.Fatal(err)
	}
	s.Backend.Page("/", "new page", harness.Public)
	s.Get("/").Miss().Body("new page").Lacks("X-Old", "Age").Fetches(2)
}
