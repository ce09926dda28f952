package variant

import (
	"cmp"
	"hash/maphash"
	"slices"
	"strings"

	pb "github.com/traefik-lscache/traefik-lscache/proto/lscache/v1"
)

const (
	// A page for phones and desktops in two image formats is no trouble.
	fewestEntries = 5
	maxParameters = 32
	maxName       = 64
)

// Splits finds the paths that have many entries, and the main cause of each. Its zero value is empty.
type Splits struct {
	pages map[string]*page
}

type page struct {
	entries int64
	values  map[dimension]map[uint64]bool
}

var seed = maphash.MakeSeed()

// Add takes in one entry.
func (s *Splits) Add(entry *pb.Entry) {
	path, query, _ := strings.Cut(entry.GetSubject().GetUrl(), "?")
	name := entry.GetSubject().GetHost() + path
	if s.pages == nil {
		s.pages = map[string]*page{}
	}
	p := s.pages[name]
	if p == nil {
		p = &page{values: map[dimension]map[uint64]bool{}}
		s.pages[name] = p
	}
	p.entries++
	traits := withDigests(traitsOf(entry), entry)
	if query != "" {
		traits = append(traits, trait{dimension{kind: Query}, query})
	}
	for _, parameter := range strings.SplitN(query, "&", maxParameters) {
		// A parameter without = is all value.
		if name, value, found := strings.Cut(parameter, "="); found && name != "" && len(name) <= maxName {
			traits = append(traits, trait{dimension{Parameter, name}, value})
		}
	}
	for _, t := range traits {
		if p.values[t.dimension] == nil {
			p.values[t.dimension] = map[uint64]bool{}
		}
		p.values[t.dimension][maphash.String(seed, t.value)] = true
	}
}

// withDigests puts the single headers and cookies in the place of their common hash, if the plugin has noted them.
func withDigests(traits []trait, entry *pb.Entry) []trait {
	if len(entry.GetVaryDigests()) == 0 {
		return traits
	}
	common := dimension{Header, named(entry.GetVary(), "h:")}
	traits = slices.DeleteFunc(traits, func(t trait) bool { return t.dimension == common })
	for _, text := range entry.GetVaryDigests() {
		prefix, rest, _ := strings.Cut(text, ":")
		name, digest, _ := strings.Cut(rest, "=")
		if kind := map[string]string{"h": Header, "c": VariedCookie}[prefix]; kind != "" {
			traits = append(traits, trait{dimension{kind, name}, digest})
		}
	}
	return traits
}

// Top returns the paths with the most entries.
func (s *Splits) Top(limit int) []*pb.Split {
	var splits []*pb.Split
	for name, p := range s.pages {
		if cause, values := p.cause(); p.entries >= fewestEntries && values > 1 {
			splits = append(splits, &pb.Split{Page: name, Entries: p.entries, Kind: cause.kind, Name: cause.name, Values: int64(values)})
		}
	}
	slices.SortFunc(splits, func(a, b *pb.Split) int {
		return cmp.Or(cmp.Compare(b.Entries, a.Entries), cmp.Compare(a.Page, b.Page))
	})
	return splits[:min(len(splits), limit)]
}

// cause blames the whole query only if no single parameter has more than one value.
func (p *page) cause() (dimension, int) {
	var cause dimension
	most, explained := 0, false
	for d, values := range p.values {
		if d.kind != Query && (len(values) > most || (len(values) == most && d.kind+d.name < cause.kind+cause.name)) {
			cause, most = d, len(values)
		}
		explained = explained || (d.kind == Parameter && len(values) > 1)
	}
	if queries := len(p.values[dimension{kind: Query}]); !explained && queries > most {
		return dimension{kind: Query}, queries
	}
	return cause, most
}
