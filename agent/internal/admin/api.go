package admin

import (
	"cmp"
	"context"
	"encoding/json"
	"mime"
	"net/http"
	"strconv"
	"strings"
	"time"

	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"

	"github.com/traefik-lscache/traefik-lscache/agent/internal/view"
	pb "github.com/traefik-lscache/traefik-lscache/proto/lscache/v1"
)

const (
	maxRequestBody = 64 << 10
	entriesPerPage = 25
	shownPurges    = 20
)

// endpoint answers with JSON, or with an error as plain text.
type endpoint func(*http.Request) (any, error)

func (e endpoint) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	r.Body = http.MaxBytesReader(w, r.Body, maxRequestBody)
	reply, err := e(r)
	if err != nil {
		writeError(w, err)
		return
	}
	w.Header().Set("Content-Type", "application/json")
	_ = json.NewEncoder(w).Encode(reply) // It fails only when the browser has left.
}

func writeError(w http.ResponseWriter, err error) {
	code := map[codes.Code]int{
		codes.InvalidArgument: http.StatusBadRequest, codes.PermissionDenied: http.StatusForbidden, codes.ResourceExhausted: http.StatusTooManyRequests,
	}[status.Code(err)]
	http.Error(w, status.Convert(err).Message(), cmp.Or(code, http.StatusInternalServerError))
}

func invalid(format string, args ...any) error {
	return status.Errorf(codes.InvalidArgument, format, args...)
}

type overview struct {
	Now     time.Time    `json:"now"`
	Stats   view.Stats   `json:"stats"`
	History []point      `json:"history"`
	Purges  []view.Purge `json:"purges"`
}

func (s *Server) overview(r *http.Request) (any, error) {
	stats, err := s.options.Backend.Stats(r.Context(), &pb.StatsRequest{})
	if err != nil {
		return nil, err
	}
	recent, err := s.options.Backend.RecentPurges(r.Context(), &pb.RecentPurgesRequest{})
	if err != nil {
		return nil, err
	}
	seconds, _ := strconv.Atoi(r.FormValue("window")) // Anything else gives the shortest window.
	reply := overview{time.Now(), view.NewStats(stats), s.history.points(time.Duration(seconds) * time.Second), []view.Purge{}}
	for _, record := range recent.GetPurges()[:min(len(recent.GetPurges()), shownPurges)] {
		reply.Purges = append(reply.Purges, view.NewPurge(record))
	}
	return reply, nil
}

func (s *Server) sites(r *http.Request) (any, error) {
	reply, err := s.options.Backend.Sites(r.Context(), &pb.SitesRequest{Site: r.FormValue("site")})
	return view.NewSites(reply), err
}

// form is a selection as the page's forms send it.
type form struct {
	Kind  string `json:"kind"`
	Value string `json:"value"`
	Site  string `json:"site"`
	Stale bool   `json:"stale"`
}

func (f form) selectors() ([]*pb.Selector, error) {
	selection := view.Selection{Site: f.Site, Stale: f.Stale}
	targets, known := map[string]*[]string{
		"all": nil, "tag": &selection.Tags, "url": &selection.URLs, "prefix": &selection.Prefixes,
		"wildcard": &selection.Wildcards, "regex": &selection.Regexes,
	}[f.Kind]
	if !known {
		return nil, invalid("kind %.40q: must be url, prefix, wildcard, regex, tag or all", f.Kind)
	}
	if targets != nil {
		*targets = []string{f.Value}
	}
	selectors, err := selection.Selectors()
	if err != nil {
		return nil, invalid("%v", err)
	}
	return selectors, nil
}

// search reads the entry browser's filter, in which plain text is looked for anywhere in the URL.
func search(r *http.Request) form {
	f := form{Kind: r.FormValue("kind"), Value: strings.TrimSpace(r.FormValue("value")), Site: strings.TrimSpace(r.FormValue("site"))}
	switch {
	case f.Value == "":
		f.Kind = "all"
	case f.Kind == "wildcard" && strings.Contains(f.Value, "://"):
		f.Value += "*"
	case f.Kind == "wildcard" && !strings.Contains(f.Value, "*"):
		f.Value = "*" + f.Value + "*"
	}
	return f
}

type entryPage struct {
	Entries []view.Entry `json:"entries"`
	Next    string       `json:"next"`
}

func (s *Server) entries(r *http.Request) (any, error) {
	f := search(r)
	if f.Kind == "tag" && strings.Contains(f.Value, ",") {
		return nil, invalid("filter by one tag at a time")
	}
	selectors, err := f.selectors()
	if err != nil {
		return nil, err
	}
	page := entryPage{[]view.Entry{}, r.FormValue("page")}
	// The agent's pages can be short, or empty, before the end.
	for {
		listed, err := s.options.Backend.List(r.Context(), &pb.ListRequest{
			Selector: selectors[0], PageSize: int32(entriesPerPage - len(page.Entries)), PageToken: page.Next,
		})
		if err != nil {
			return nil, err
		}
		for _, listing := range listed.GetEntries() {
			page.Entries = append(page.Entries, view.NewEntry(listing, time.Now()))
		}
		if page.Next = listed.GetNextPageToken(); page.Next == "" || len(page.Entries) >= entriesPerPage || r.Context().Err() != nil {
			return page, nil
		}
	}
}

func (s *Server) purge(r *http.Request) (any, error) {
	// No form on another site can send this type, even from a browser that names no origin.
	if media, _, _ := mime.ParseMediaType(r.Header.Get("Content-Type")); media != "application/json" {
		return nil, invalid("Content-Type must be application/json")
	}
	var f form
	decoder := json.NewDecoder(r.Body)
	// A misspelt "site" would purge every site.
	decoder.DisallowUnknownFields()
	if err := decoder.Decode(&f); err != nil {
		return nil, invalid("the request's body: %v", err)
	}
	selectors, err := f.selectors()
	if err != nil {
		return nil, err
	}
	scopes, _ := s.options.Backend.Scopes(r.Context(), &pb.ScopesRequest{}) // The purge holds without them.
	selectors = view.NewKnown(scopes).Widen(selectors)
	// A tab that is closed must not leave the purge half done.
	reply, err := s.options.Backend.Purge(context.WithoutCancel(r.Context()), &pb.PurgeRequest{Selectors: selectors, Source: "dashboard"})
	return purgeResult{reply.GetCount(), view.Caveats(reply)}, err
}

type purgeResult struct {
	Purged  int64    `json:"purged"`
	Caveats []string `json:"caveats,omitempty"`
}
