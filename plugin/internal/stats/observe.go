// Package stats gathers what an operator sees at the agent: traffic by site and page, the requests
// that somebody follows, and whether storeDir is right. No cookie's value, query value or address gets into it.
package stats

import (
	"os"
	"path/filepath"
	"sync"

	"github.com/traefik-lscache/traefik-lscache/plugin/internal/wire"
)

// Observer belongs to one link with an agent, unless it comes from NewLocal.
type Observer struct {
	// Watched is 1 while somebody follows requests. It is read atomically.
	Watched *int32

	storeDir             string
	siteLimit, pageLimit int

	mu         sync.Mutex // guards all below
	sites      map[string]*row
	pages      map[string]*row
	cookies    map[string]*wire.UnknownCookie
	followers  []*follower
	unrenewed  int // reports since the agent last named the followers
	followed   []*wire.Followed
	explainers map[string]*explainer // by middleware
	readings   []*wire.Reading
	storeMark  string // empty once it has been found
}

// New returns an observer. storeDir may be empty.
func New(storeDir string) *Observer {
	return &Observer{
		Watched: new(int32), storeDir: storeDir, siteLimit: maxSites, pageLimit: maxPages,
		sites: map[string]*row{}, pages: map[string]*row{}, cookies: map[string]*wire.UnknownCookie{}, explainers: map[string]*explainer{},
	}
}

// Hear takes what concerns it from a message of the agent.
func Hear(o *Observer, message *wire.WatchResponse) {
	if message.Question != nil {
		answerLater(o, message.Question)
	}
	if message.Followers == nil && message.Welcome == nil {
		return
	}
	o.mu.Lock()
	defer o.mu.Unlock()
	if message.Welcome != nil {
		o.storeMark = message.StoreMark
	}
	if message.Followers != nil {
		setFollowers(o, message.Followers.Followers)
	}
}

// Report adds what has happened since the last call.
func Report(o *Observer, report *wire.Report) {
	o.mu.Lock()
	report.Traffic = takeTraffic(o)
	report.UnknownCookies = takeCookies(o)
	report.Readings = o.readings
	o.readings = nil
	report.Followed = takeFollowed(o)
	o.mu.Unlock()
	report.StoreProblem = StoreProblem(o)
}

// StoreProblem says why storeDir is of no use, or returns "". It looks for a file that only this
// agent's store has, so that another agent's does not pass.
func StoreProblem(o *Observer) string {
	o.mu.Lock()
	mark := o.storeMark
	o.mu.Unlock()
	if mark == "" || o.storeDir == "" {
		return ""
	}
	file, err := os.Open(filepath.Join(o.storeDir, mark))
	if err == nil {
		_ = file.Close()
		o.mu.Lock()
		if o.storeMark == mark {
			o.storeMark = ""
		}
		o.mu.Unlock()
		return ""
	}
	if os.IsPermission(err) {
		return "Traefik may not read its `storeDir`, " + o.storeDir + ", so disk hits take the slower way. Put Traefik's user in the agent's group."
	}
	return "Traefik's `storeDir`, " + o.storeDir + ", is not this agent's store, so disk hits take the slower way. Mount the agent's --dir there."
}
