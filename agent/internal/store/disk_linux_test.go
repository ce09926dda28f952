package store

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"os/exec"
	"path/filepath"
	"strconv"
	"strings"
	"syscall"
	"testing"
)

// inNamespace runs the test again as a user of a private namespace: as 0, it may mount a small file
// system; as any other, permissions bind it even if the tests run as root. It reports true in the copy.
func inNamespace(t *testing.T, uid int) bool {
	const marker = "LSCACHE_TEST_NAMESPACE"
	if os.Getenv(marker) != "" {
		return true
	}
	command := exec.CommandContext(t.Context(), must(os.Executable()), "-test.run=^"+t.Name()+"$", "-test.v")
	command.Env = append(os.Environ(), marker+"=1")
	command.SysProcAttr = &syscall.SysProcAttr{
		Cloneflags:  syscall.CLONE_NEWUSER | syscall.CLONE_NEWNS,
		UidMappings: []syscall.SysProcIDMap{{ContainerID: uid, HostID: os.Getuid(), Size: 1}},
		GidMappings: []syscall.SysProcIDMap{{ContainerID: uid, HostID: os.Getgid(), Size: 1}},
	}
	output, err := command.CombinedOutput()
	if command.Process == nil || strings.Contains(string(output), "--- SKIP") {
		t.Skipf("this system does not offer user namespaces: %v %s", err, output)
	}
	if err != nil {
		t.Fatalf("%v\n%s", err, output)
	}
	return false
}

func smallDisk(t *testing.T) string {
	dir := t.TempDir()
	if err := syscall.Mount("tmpfs", dir, "tmpfs", 0, "size=1m"); err != nil {
		t.Skipf("mount: %v", err)
	}
	t.Cleanup(func() { _ = syscall.Unmount(dir, syscall.MNT_DETACH) })
	return dir
}

func TestDiskSmallerThanTheLimitKeepsCaching(t *testing.T) {
	if !inNamespace(t, 0) {
		return
	}
	f := open(t, smallDisk(t), 1<<30)
	failures := 0
	for i := range 200 {
		key := fmt.Sprint("/", i)
		eventually(t, "there is room again", func() bool {
			err := f.tryPut(page(key), filled(key, 30_000))
			if err != nil {
				failures++
				equal(t, "the cause is the disk", errors.Is(err, syscall.ENOSPC), true)
				equal(t, "a failed put", f.get(key), absent)
			}
			return err == nil
		})
		if got := f.get(key); got != absent {
			equal(t, key, got, filled(key, 30_000))
		}
	}
	equal(t, "the disk was full at times", failures > 0, true)
}

func TestPurgeLastsOnAFullDisk(t *testing.T) {
	if !inNamespace(t, 0) {
		return
	}
	dir := smallDisk(t)
	f := open(t, dir, 1<<30)
	// Empty bodies free no space, and their ids need more than the journal's last block has left.
	for i := range 1000 {
		f.put(page(fmt.Sprint("/", i), fmt.Sprint("t", i%4)), "")
	}
	equal(t, "filled the disk", errors.Is(os.WriteFile(dir+"/filler", make([]byte, 1<<20), 0o600), syscall.ENOSPC), true)
	equal(t, "purged", f.Purge(append(tagged("t0"), tagged("t1")...)), 500)
	if _, _, err := f.owed(); err == nil && f.Stats("").Entries == 500 {
		t.Fatal("the journal had room for the purge")
	}
	check(t, f.Sync())
	f.reopen(func() { _ = os.WriteFile(dir+"/filler2", make([]byte, 1<<20), 0o600) })
	equal(t, "purged entries that came back", f.Purge(append(tagged("t0"), tagged("t1")...)), 0)
	check(t, os.Remove(dir+"/filler"))
	f.put(page("/new"), "new")
	f.reopen()
	equal(t, "an entry stored once there was room", f.get("/new"), "new")
}

func chmodFolders(t *testing.T, dir string, mode os.FileMode) {
	check(t, filepath.WalkDir(dir, func(path string, entry fs.DirEntry, err error) error {
		if err == nil && entry.IsDir() {
			return os.Chmod(path, mode)
		}
		return err
	}))
}

func TestReadOnlyFolderStillServesAndPurges(t *testing.T) {
	if os.Getuid() == 0 && !inNamespace(t, 1000) {
		return
	}
	f := open(t, t.TempDir(), 1<<20)
	f.put(page("/kept"), "kept")
	f.put(page("/purged", "t"), "purged")
	chmodFolders(t, f.Dir(), 0o500)
	defer chmodFolders(t, f.Dir(), 0o700)
	equal(t, "a put is refused", errors.Is(f.tryPut(page("/new"), "new"), os.ErrPermission), true)
	equal(t, "purged", f.Purge(tagged("t")), 1)
	check(t, f.Sync())
	f.reopen()
	equal(t, "the purged entry", f.get("/purged"), absent)
	equal(t, "the other entry", f.get("/kept"), "kept")
}

// reopenJournalAs swaps the journal's descriptor, which is how a disk that turns read-only looks.
func reopenJournalAs(t *testing.T, f *fixture, flag int) {
	path := must(filepath.EvalSymlinks(f.path(journalName)))
	for _, link := range must(filepath.Glob("/proc/self/fd/*")) {
		if target, _ := os.Readlink(link); target == path {
			file := must(os.OpenFile(path, flag, 0))
			check(t, errors.Join(syscall.Dup3(int(file.Fd()), must(strconv.Atoi(filepath.Base(link))), 0), file.Close()))
			return
		}
	}
	t.Fatal("the journal is not open")
}

func TestPurgeThatCannotBeSavedFailsButHolds(t *testing.T) {
	f := open(t, t.TempDir(), 1<<20)
	f.put(page("/a", "t"), "old")
	reopenJournalAs(t, f, os.O_RDONLY)
	f.Purge(tagged("t"))
	for range 2 {
		if err := f.Sync(); err == nil || !strings.Contains(err.Error(), "not writable") {
			t.Fatalf("got %v", err)
		}
	}
	equal(t, "the purged entry", f.get("/a"), absent)

	reopenJournalAs(t, f, os.O_RDWR)
	eventually(t, "the store takes entries again", func() bool { return f.tryPut(page("/b"), "new") == nil })
	f.reopen()
	equal(t, "entries", f.Stats("").Entries, 1)
	equal(t, "the new entry", f.get("/b"), "new")
}
