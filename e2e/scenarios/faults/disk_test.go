package faults

import (
	"errors"
	"fmt"
	"io/fs"
	"math/rand/v2"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"syscall"
	"testing"

	"github.com/traefik-lscache/traefik-lscache/e2e/internal/harness"
	pb "github.com/traefik-lscache/traefik-lscache/proto/lscache/v1"
)

// startWithin starts the agent through a command, such as one that gives it a private namespace.
func startWithin(t *testing.T, s *harness.Scenario, command string) {
	t.Helper()
	if output, err := exec.CommandContext(t.Context(), "sh", "-c", command+" true").CombinedOutput(); err != nil {
		t.Skipf("this system does not offer user namespaces: %v %s", err, output)
	}
	script := filepath.Join(s.Agent.Dir, "agent.sh")
	// A process forked while the script is open for writing would make it busy.
	syscall.ForkLock.RLock()
	err := os.WriteFile(script, fmt.Appendf(nil, "#!/bin/sh\nexec %s '%s' \"$@\"\n", command, s.Agent.Program), 0o700)
	syscall.ForkLock.RUnlock()
	harness.Must(t, err)
	s.Agent.Program = script
	s.Agent.Start()
}

func awaitAgentLog(t *testing.T, s *harness.Scenario, text string) {
	t.Helper()
	harness.Eventually(t, "the agent to log "+text, func() bool { return t.Failed() || strings.Contains(s.Agent.Log(), text) })
}

func TestFullDisk(t *testing.T) {
	s := harness.Start(t, config(), harness.AgentDown(), harness.Traefiks(2))
	harness.Must(t, os.Mkdir(s.Agent.Store, 0o750))
	startWithin(t, s, `unshare -Urm sh -c 'mount -t tmpfs -o size=32m tmpfs "$0" && exec "$@"' `+s.Agent.Store)
	st := newStorm(t, s)
	st.awaitDiskHits()

	filler, err := os.Create(fmt.Sprintf("/proc/%d/root%s/filler", s.Agent.PID(), s.Agent.Store))
	harness.Must(t, err)
	// Whatever the agent frees is taken from it again, until not even a purge has room.
	for range 10 {
		for err = nil; err == nil; {
			_, err = filler.Write(make([]byte, 4096))
		}
		if !errors.Is(err, syscall.ENOSPC) {
			t.Fatal(err)
		}
		st.endure(30)
	}
	awaitAgentLog(t, s, "no space left on device")
	harness.Must(t, errors.Join(filler.Close(), os.Remove(filler.Name())))
	st.finish()
}

func chmodFolders(dir string, mode os.FileMode) error {
	return filepath.WalkDir(dir, func(path string, entry fs.DirEntry, err error) error {
		if err == nil && entry.IsDir() {
			return os.Chmod(path, mode)
		}
		return err
	})
}

func TestReadOnlyFolder(t *testing.T) {
	s := harness.Start(t, config(), harness.AgentDown(), harness.Traefiks(2))
	if os.Getuid() == 0 {
		// Permissions do not bind root, except as an ordinary user of a namespace.
		startWithin(t, s, "unshare --map-user=1000 --map-group=1000")
	} else {
		s.Agent.Start()
	}
	st := newStorm(t, s)
	st.awaitDiskHits()
	t.Cleanup(func() { _ = chmodFolders(s.Agent.Store, 0o750) })
	harness.Must(t, chmodFolders(s.Agent.Store, 0o500))
	awaitAgentLog(t, s, "permission denied")
	st.endure(200)
	harness.Must(t, chmodFolders(s.Agent.Store, 0o750))
	st.finish()
}

func TestDeletedFolder(t *testing.T) {
	eachWay(t, files, config(), func(t *testing.T, s *harness.Scenario) {
		st := newStorm(t, s)
		for range 3 {
			st.awaitDiskHits()
			// The agent may create a file in a folder that is being emptied.
			harness.Eventually(t, "the folder to be deleted", func() bool { return os.RemoveAll(s.Agent.Store) == nil })
			st.endure(40)
		}
		awaitAgentLog(t, s, "starting with an empty cache")
		st.finish()
	}, harness.Traefiks(2))
}

// damage flips a bit of a file or cuts it short. The agent may have deleted the file meanwhile.
func damage(r *rand.Rand, path string) {
	file, err := os.OpenFile(path, os.O_RDWR, 0)
	if err != nil {
		return
	}
	defer file.Close()
	info, err := file.Stat()
	if err != nil || info.Size() == 0 {
		return
	}
	offset, b := r.Int64N(info.Size()), []byte{0}
	if r.IntN(3) == 0 {
		_ = file.Truncate(offset)
	} else if _, err := file.ReadAt(b, offset); err == nil {
		_, _ = file.WriteAt([]byte{b[0] ^ 1<<r.IntN(8)}, offset)
	}
}

// storedFiles leaves out the bodies that are still being written, which have no checksums yet.
func storedFiles(t *testing.T, s *harness.Scenario) []string {
	list, err := s.Agent.Admin.List(s.Agent.Context(), &pb.ListRequest{})
	harness.Must(t, err)
	var files []string
	for _, entry := range list.GetEntries() {
		found, err := filepath.Glob(filepath.Join(s.Agent.Store, "bodies", "*", entry.GetId()+"-*"))
		harness.Must(t, err)
		files = append(files, found...)
	}
	return files
}

func TestDamagedBodies(t *testing.T) {
	eachWay(t, files, config(), func(t *testing.T, s *harness.Scenario) {
		st, r := newStorm(t, s), rand.New(rand.NewPCG(3, 4))
		for range 5 {
			st.awaitDiskHits()
			for _, file := range storedFiles(t, s) {
				damage(r, file)
			}
			st.endure(60)
		}
		if s.Agent.Stats().GetEntriesDamaged() == 0 {
			t.Error("no damage was noticed")
		}
		// Compressed copies may still be damaged, and each read finds out.
		st.finish()
	})
}

func TestDamagedJournal(t *testing.T) {
	s := harness.Start(t, config())
	st, r := newStorm(t, s), rand.New(rand.NewPCG(5, 6))
	journal := filepath.Join(s.Agent.Store, "cache.journal")
	for round := range 8 {
		st.awaitDiskHits()
		st.endure(20)
		if round%2 == 0 {
			damage(r, journal)
			st.endure(20)
		}
		s.Agent.Kill()
		if round%2 == 1 {
			damage(r, journal)
		}
		s.Agent.Start()
	}
	awaitAgentLog(t, s, "the damage could hide a purge")
	st.finish()
}
