package view

import (
	"cmp"
	"fmt"
	"slices"
	"strings"
	"time"

	pb "github.com/traefik-lscache/traefik-lscache/proto/lscache/v1"
)

// A post's purge can name hundreds of tags.
const maxTargets = 12

// Purge is one purge that the agent has applied.
type Purge struct {
	At      time.Time `json:"at"`
	Source  string    `json:"source"`
	Sender  string    `json:"sender,omitempty"` // the request that caused it
	Count   int64     `json:"count"`
	Sites   []string  `json:"sites"` // empty: every site
	Targets []string  `json:"targets"`
}

// NewPurge puts a purge into words.
func NewPurge(record *pb.PurgeRecord) Purge {
	p := Purge{At: timeOf(record.GetAt()), Source: record.GetPurge().GetSource(), Count: record.GetCount(), Sites: []string{}, Targets: []string{}}
	p.Sender = record.GetPurge().GetSender()
	more := 0
	for _, selector := range record.GetPurge().GetSelectors() {
		site := cmp.Or(selector.GetSite(), selector.GetHost())
		if site != "" && len(p.Sites) < maxTargets && !slices.Contains(p.Sites, site) {
			p.Sites = append(p.Sites, site)
		}
		switch target := describe(selector); {
		case slices.Contains(p.Targets, target):
		case len(p.Targets) < maxTargets:
			p.Targets = append(p.Targets, target)
		default:
			more++
		}
	}
	if more > 0 {
		p.Targets = append(p.Targets, fmt.Sprintf("and %d more", more))
	}
	return p
}

// Caveats says, in sentences, where a purge that has returned does not hold, and what its count leaves out.
func Caveats(reply *pb.PurgeResponse) []string {
	caveats := []string{}
	if sites := reply.GetLimitedTo(); len(sites) > 0 {
		caveats = append(caveats, "This token is limited to "+listed(sites)+", so the entries of other sites were not purged.")
	}
	if reply.GetPending() != "" {
		caveats = append(caveats, "The purge holds on this agent only: "+reply.GetPending()+".")
	}
	if reply.GetUncounted() {
		caveats = append(caveats, "The agent is still loading its store, so the purge holds for its entries without counting them.")
	}
	return caveats
}

func describe(selector *pb.Selector) string {
	kind := strings.ToLower(strings.TrimPrefix(selector.GetKind().String(), "KIND_"))
	text := kind + " " + selector.GetValue()
	switch selector.GetKind() {
	case pb.Selector_KIND_ALL:
		text = "everything"
	case pb.Selector_KIND_KEY:
		text = "one key"
		// No entry has the empty key. With it, a plugin only says that new settings turn entries away.
		if selector.GetValue() == "" {
			text = "some entries, as they are asked for"
		}
	case pb.Selector_KIND_PASTED_URL:
		text = "url " + selector.GetValue()
	case pb.Selector_KIND_UNTAGGED:
		text = "entries without tags"
	}
	var notes []string
	if selector.GetClient() != "" {
		notes = append(notes, "one visitor")
	} else if selector.GetScope() == pb.Selector_SCOPE_PRIVATE {
		notes = append(notes, "private")
	}
	if selector.GetRule() != "" {
		notes = append(notes, "rule "+selector.GetRule())
	}
	if selector.GetStale() {
		notes = append(notes, "stale")
	}
	if len(notes) > 0 {
		text += " (" + strings.Join(notes, ", ") + ")"
	}
	return text
}
