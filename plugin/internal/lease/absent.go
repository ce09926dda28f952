package lease

// A middleware that runs without an agent may have had one, and may get it back. The agent's store would
// then have missed the purges in between. So those are kept, in memory and in a file with the lines of a
// queue's file, until the middleware has an agent again.

import (
	"crypto/sha256"
	"fmt"
	"os"
	"path/filepath"
	"sync"

	"github.com/traefik-lscache/traefik-lscache/plugin/purge"
)

// keptPurges are those of one middleware. Past replayBatch of them, they are of whole sites.
type keptPurges struct {
	selectors []*purge.Selector
	names     map[string]bool
}

var (
	keptLock sync.Mutex
	keptFor  = map[string]*keptPurges{} // by middleware
)

// KeepForAgent notes the purges of a middleware that has no agent. dir is its queueDir, and may be empty.
func KeepForAgent(middleware, dir string, selectors []*purge.Selector) {
	keptLock.Lock()
	defer keptLock.Unlock()
	k := keptFor[middleware]
	if k == nil {
		k = &keptPurges{names: map[string]bool{}}
		keptFor[middleware] = k
		addKept(k, readKept(middleware, dir))
	}
	added, flags := addKept(k, selectors), os.O_APPEND
	if len(k.selectors) > replayBatch {
		added = wholeSites(k.selectors)
		if added[0].Site == "" && added[0].Middleware == "" {
			added = []*purge.Selector{{Middleware: middleware}}
		}
		k.selectors = nil
		k.names = map[string]bool{}
		addKept(k, added)
		flags = os.O_TRUNC
	}
	// Most such middlewares never get an agent, so a folder that cannot be written is not worth a word.
	if added != nil && dir != "" && os.MkdirAll(dir, 0o700) == nil && checkPrivate(dir) == nil {
		_ = writeFile(keptPath(middleware, dir), os.O_CREATE|flags, purgeLines(added))
	}
}

// addKept returns the selectors that it did not cover yet.
func addKept(k *keptPurges, selectors []*purge.Selector) []*purge.Selector {
	var added []*purge.Selector
	for _, selector := range selectors {
		name := nameOf(selector)
		if !k.names[name] && !k.names[nameOf(&purge.Selector{Site: selector.Site, Middleware: selector.Middleware})] && !k.names[""] {
			k.names[name] = true
			added = append(added, selector)
		}
		// The empty name says that the whole middleware is purged.
		k.names[""] = k.names[""] || name == nameOf(&purge.Selector{Middleware: selector.Middleware})
	}
	k.selectors = append(k.selectors, added...)
	return added
}

// DeliverKept hands what KeepForAgent has noted to a function that makes the purges last, and then forgets it.
func DeliverKept(middleware, dir string, deliver func(selectors []*purge.Selector)) {
	keptLock.Lock()
	k := keptFor[middleware]
	delete(keptFor, middleware)
	keptLock.Unlock()
	if k == nil {
		k = &keptPurges{names: map[string]bool{}}
	}
	left := readKept(middleware, dir)
	addKept(k, left)
	if k.selectors != nil {
		deliver(k.selectors)
	}
	if left != nil {
		_ = os.Remove(keptPath(middleware, dir))
	}
}

// keptPath tells the Traefiks of one machine apart by their working folder.
func keptPath(middleware, dir string) string {
	folder, _ := os.Getwd()
	return filepath.Join(dir, fmt.Sprintf("%x", sha256.Sum256([]byte(folder+"\n"+middleware)))[:16]+".without-agent")
}

func readKept(middleware, dir string) []*purge.Selector {
	if dir == "" {
		return nil
	}
	path := keptPath(middleware, dir)
	if info, err := os.Stat(path); err != nil || !info.Mode().IsRegular() || info.Size() > maxFileBytes || checkPrivate(dir) != nil {
		return nil
	}
	data, err := os.ReadFile(path)
	if err != nil || len(data) == 0 {
		return nil
	}
	selectors, _ := parseQueue(string(data), nil)
	return selectors
}
