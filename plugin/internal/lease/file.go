package lease

import (
	"crypto/sha256"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"reflect"
	"strconv"
	"strings"
	"sync"

	"github.com/traefik-lscache/traefik-lscache/plugin/internal/config"
	"github.com/traefik-lscache/traefik-lscache/plugin/internal/host"
	"github.com/traefik-lscache/traefik-lscache/plugin/internal/wire"
	"github.com/traefik-lscache/traefik-lscache/plugin/purge"
)

// A link with queued purges keeps them in a file, for the Traefik that follows. Each line is a word and
// a quoted text: "for" names the link's settings or one of its middlewares, and "purge" is a selector as
// on the wire. A link to the same address that shares such a name delivers the file and removes it.

const (
	queueSuffix = ".purges"
	// A file is written anew from the queue once it has doubled, and grown by this much.
	slackBytes   = 1 << 20
	maxFileBytes = 128 << 20
)

type queueFile struct {
	dir      string
	prefix   string // stands for the agent's address
	path     string
	identity string

	mu      sync.Mutex // taken before the link's lock
	size    int
	limit   int
	roster  int // the link's when the file was begun
	failing bool
}

// leftover is another link's file.
type leftover struct {
	path      string
	size      int64
	selectors []*purge.Selector
}

func newQueueFile(agent *config.Agent, watcher string) *queueFile {
	if agent.QueueDir == "" {
		return nil
	}
	address := agent.Address
	if agent.Network == "unix" {
		address, _ = filepath.Abs(address)
	}
	prefix := fmt.Sprintf("%x", sha256.Sum256([]byte(address)))[:16] + "-"
	return &queueFile{dir: agent.QueueDir, prefix: prefix, path: filepath.Join(agent.QueueDir, prefix+watcher+queueSuffix), identity: agent.Identity}
}

// save adds queued purges to the file. It does not wait for the disk: the file is to outlive a process.
func (l *Link) save(selectors []*purge.Selector) {
	f := l.file
	f.mu.Lock()
	defer f.mu.Unlock()
	l.mu.Lock()
	outdated := f.size >= f.limit || f.roster != l.roster
	l.mu.Unlock()
	var err error
	if outdated || f.append(purgeLines(selectors)) != nil {
		err = l.rewrite()
	}
	if err != nil && !f.failing {
		host.Errorf("queueDir: %v; purges that wait for the agent are lost if Traefik stops", err)
	}
	f.failing = err != nil
}

func (f *queueFile) append(text string) error {
	f.size += len(text)
	return writeFile(f.path, os.O_APPEND, text)
}

func (l *Link) rewrite() error {
	f := l.file
	l.mu.Lock()
	selectors, names := l.queued(), l.names()
	f.roster = l.roster
	l.mu.Unlock()
	text := ownerLines(names) + purgeLines(selectors)
	f.size = len(text)
	f.limit = 0
	_ = os.MkdirAll(f.dir, 0o700)
	err := checkPrivate(f.dir)
	if err == nil {
		err = writeFile(f.path+".new", os.O_CREATE|os.O_TRUNC, text)
	}
	if err == nil {
		err = os.Rename(f.path+".new", f.path)
	}
	if err == nil {
		f.limit = 2*f.size + slackBytes
	}
	return err
}

// names needs the link's lock.
func (l *Link) names() map[string]bool {
	names := map[string]bool{l.file.identity: true}
	for _, member := range l.members {
		names[member.Name] = true
	}
	return names
}

func writeFile(path string, flags int, text string) error {
	file, err := os.OpenFile(path, os.O_WRONLY|flags, 0o600)
	if err != nil {
		return err
	}
	_, err = file.WriteString(text)
	return errors.Join(err, file.Close())
}

// checkPrivate refuses a folder that another user has put into the temporary one, to read or to forge purges.
func checkPrivate(dir string) error {
	info, err := os.Lstat(dir)
	if err != nil || dir != config.DefaultQueueDir() {
		return err
	}
	owner := reflect.Indirect(reflect.ValueOf(info.Sys())).FieldByName("Uid")
	if !info.IsDir() || (owner.IsValid() && (owner.Uint() != uint64(os.Getuid()) || info.Mode().Perm()&0o077 != 0)) {
		return fmt.Errorf("%s is not a folder of Traefik's user alone", dir)
	}
	return nil
}

// leftovers reads the files that this link is to deliver.
func (l *Link) leftovers() []*leftover {
	f := l.file
	if f == nil || checkPrivate(f.dir) != nil {
		return nil
	}
	entries, _ := os.ReadDir(f.dir)
	var found []*leftover
	for _, entry := range entries {
		path := filepath.Join(f.dir, entry.Name())
		if path == f.path || !strings.HasPrefix(entry.Name(), f.prefix) || !strings.HasSuffix(path, queueSuffix) {
			continue
		}
		if file := l.readLeftover(path); file != nil {
			found = append(found, file)
		}
	}
	return found
}

func (l *Link) readLeftover(path string) *leftover {
	if info, err := os.Stat(path); err != nil || !info.Mode().IsRegular() || info.Size() > maxFileBytes {
		return nil
	}
	data, err := os.ReadFile(path)
	if err != nil {
		host.Errorf("queueDir: %v", err)
		return nil
	}
	l.mu.Lock()
	names := l.names()
	l.mu.Unlock()
	selectors, ours := parseQueue(string(data), names)
	if !ours {
		return nil
	}
	return &leftover{path: path, size: int64(len(data)), selectors: selectors}
}

// forget removes the files whose purges have been delivered.
func (l *Link) forget(delivered []*leftover) {
	f := l.file
	if f == nil {
		return
	}
	for _, file := range delivered {
		if info, err := os.Stat(file.path); err == nil && info.Size() == file.size {
			_ = os.Remove(file.path)
		}
	}
	f.mu.Lock()
	defer f.mu.Unlock()
	l.mu.Lock()
	empty := len(l.queue) == 0
	l.mu.Unlock()
	if empty && f.size > 0 {
		_ = os.Remove(f.path)
		f.size = 0
		f.limit = 0
	}
}

func ownerLines(names map[string]bool) string {
	var lines []string
	for name := range names {
		lines = append(lines, "for "+strconv.Quote(name)+"\n")
	}
	return strings.Join(lines, "")
}

func purgeLines(selectors []*purge.Selector) string {
	var lines []string
	for _, selector := range selectors {
		request := &wire.PurgeRequest{Selectors: []*purge.Selector{selector}}
		lines = append(lines, "purge "+strconv.Quote(string(request.Encode()))+"\n")
	}
	return strings.Join(lines, "")
}

// parseQueue also reports whether the file is for one of the names. A line that cannot be read, as after
// a power cut, may have been any purge, so it becomes one of everything.
func parseQueue(text string, names map[string]bool) ([]*purge.Selector, bool) {
	var selectors []*purge.Selector
	ours := false
	for _, line := range strings.Split(strings.TrimSuffix(text, "\n"), "\n") {
		word, quoted, _ := strings.Cut(line, " ")
		value, err := strconv.Unquote(quoted)
		request := &wire.PurgeRequest{}
		switch {
		case err == nil && word == "for":
			ours = ours || names[value]
		case err == nil && word == "purge" && request.Decode([]byte(value)) == nil:
			selectors = append(selectors, request.Selectors...)
		default:
			selectors = append(selectors, &purge.Selector{Kind: purge.KindAll})
		}
	}
	return selectors, ours
}
