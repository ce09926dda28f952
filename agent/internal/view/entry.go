package view

import (
	"slices"
	"time"

	"github.com/traefik-lscache/traefik-lscache/plugin/purge"
	pb "github.com/traefik-lscache/traefik-lscache/proto/lscache/v1"
)

// Entry is one stored response.
type Entry struct {
	ID          string    `json:"id"`
	Middleware  string    `json:"middleware"`
	Site        string    `json:"site"`
	Host        string    `json:"host"`
	URL         string    `json:"url"`
	Rule        string    `json:"rule,omitempty"`
	Private     bool      `json:"private"`
	Status      int32     `json:"status"`
	ContentType string    `json:"contentType"`
	Size        int64     `json:"size"`
	Age         int64     `json:"age"` // seconds
	TTL         int64     `json:"ttl"` // seconds of freshness left
	Stale       bool      `json:"stale"`
	FreshUntil  time.Time `json:"freshUntil"`
	Hits        int64     `json:"hits"`
	Tags        []string  `json:"tags"`
	Encodings   []string  `json:"encodings"`
	Variant     []string  `json:"variant"`
}

// NewEntry describes a listing as of now.
func NewEntry(listing *pb.Listing, now time.Time) Entry {
	subject := listing.GetSubject()
	left := listing.GetFreshUntil() - now.UnixMilli()
	if listing.GetPurgedStale() {
		left = 0
	}
	return Entry{
		ID: listing.GetId(), Middleware: subject.GetMiddleware(), Site: subject.GetSite(), Host: subject.GetHost(),
		URL: subject.GetUrl(), Rule: subject.GetRule(), Private: IsPrivate(subject),
		Status: listing.GetStatus(), ContentType: listing.GetContentType(), Size: listing.GetSize(),
		Age: max(now.UnixMilli()-listing.GetBornAt(), 0) / 1000, TTL: max(left, 0) / 1000, Stale: left <= 0,
		FreshUntil: timeOf(listing.GetFreshUntil()), Hits: listing.GetHits(),
		Tags: append([]string{}, subject.GetTags()...), Encodings: append([]string{}, listing.GetEncodings()...),
		Variant: append([]string{}, listing.GetVariant()...),
	}
}

// IsPrivate reports whether an entry is for one visitor alone: the backend has called it private, or it is a member's own copy.
func IsPrivate(subject *pb.Subject) bool {
	return subject.GetClient() != "" || slices.Contains(subject.GetTags(), purge.MemberTag)
}
