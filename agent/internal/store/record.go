package store

import (
	"encoding/binary"
	"encoding/hex"
	"fmt"
	"slices"

	"google.golang.org/protobuf/proto"

	"github.com/traefik-lscache/traefik-lscache/agent/internal/index"
	"github.com/traefik-lscache/traefik-lscache/agent/internal/journal"
	"github.com/traefik-lscache/traefik-lscache/plugin/purge"
	pb "github.com/traefik-lscache/traefik-lscache/proto/lscache/v1"
)

// Kinds of journal record. A purge is recorded by its effect, so replaying it runs no selector.
const (
	// serial (4) | length of the summary (4) | summary | details. Each half is an Entry message, and
	// so is their concatenation. The summary holds what the index needs.
	kindEntry      = 1
	kindStaleEntry = 2
	// Entry ids, 16 bytes each.
	kindRemove = 3
	kindStale  = 4
	// An Entry message that stands for an index.Group.
	kindRemoveGroup = 5
	kindStaleGroup  = 6
)

const idsPerRecord = 1 << 16

// ParseID reads an entry's id.
func ParseID(text string) (index.ID, error) {
	var id index.ID
	if len(text) == 2*len(id) {
		if _, err := hex.Decode(id[:], []byte(text)); err == nil {
			return id, nil
		}
	}
	return id, fmt.Errorf("the entry id %.40q is not 32 hexadecimal digits", text)
}

// Subject converts a subject to the form that selectors match.
func Subject(s *pb.Subject) *purge.Subject {
	return &purge.Subject{
		Middleware: s.GetMiddleware(), Site: s.GetSite(), Host: s.GetHost(), URL: s.GetUrl(),
		Rule: s.GetRule(), Client: s.GetClient(), Tags: s.GetTags(), Key: s.GetKey(), Aliases: s.GetAliases(),
	}
}

func entryKind(stale bool) byte {
	if stale {
		return kindStaleEntry
	}
	return kindEntry
}

func encodeEntry(entry *pb.Entry, serial uint32, stale bool) ([]byte, error) {
	summary := &pb.Entry{
		Id: entry.Id, Subject: entry.Subject, Variant: entry.Variant, Vary: entry.Vary, Part: entry.Part,
		BornAt: entry.BornAt, FreshUntil: entry.FreshUntil, KeepUntil: entry.KeepUntil, InactiveMs: entry.InactiveMs,
	}
	for _, body := range entry.Bodies {
		summary.Bodies = append(summary.Bodies, &pb.Body{Encoding: body.Encoding, Size: body.Size, Checksums: body.Checksums})
	}
	details := proto.CloneOf(entry)
	details.Id, details.Subject, details.Variant, details.Vary, details.Bodies = "", nil, "", "", nil
	details.BornAt, details.FreshUntil, details.KeepUntil, details.InactiveMs = 0, 0, 0, 0
	details.PurgedStale = false

	payload := binary.BigEndian.AppendUint32(nil, serial)
	payload = binary.BigEndian.AppendUint32(payload, uint32(proto.Size(summary)))
	for _, half := range []*pb.Entry{summary, details} {
		var err error
		if payload, err = (proto.MarshalOptions{}).MarshalAppend(payload, half); err != nil {
			return nil, err
		}
	}
	if len(payload) > journal.MaxPayload {
		return nil, ErrTooLarge
	}
	return journal.Frame(nil, entryKind(stale), payload), nil
}

func decodeEntry(record journal.Record, summaryOnly bool) (entry *pb.Entry, serial uint32, err error) {
	payload := record.Payload
	if record.Kind != kindEntry && record.Kind != kindStaleEntry || len(payload) < 8 ||
		int64(binary.BigEndian.Uint32(payload[4:])) > int64(len(payload)-8) {
		return nil, 0, malformed(record)
	}
	message := payload[8:]
	if summaryOnly {
		message = message[:binary.BigEndian.Uint32(payload[4:])]
	}
	entry = &pb.Entry{}
	if proto.Unmarshal(message, entry) != nil || len(entry.Bodies) == 0 || entry.Subject == nil {
		return nil, 0, malformed(record)
	}
	return entry, binary.BigEndian.Uint32(payload), nil
}

func malformed(record journal.Record) error {
	return fmt.Errorf("%w: the record at byte %d makes no sense", journal.ErrDamaged, record.Offset)
}

// keepUntil never cuts a fresh entry short.
func keepUntil(entry *pb.Entry) int64 { return max(entry.KeepUntil, entry.FreshUntil) }

func itemOf(entry *pb.Entry, place index.Place, now int64) *index.Item {
	// A record counts twice, because the journal may hold as much dead as live.
	cost := 2 * int64(place.Length)
	var copies uint8
	for _, body := range entry.Bodies {
		cost += onDisk(body.Size)
		if i := slices.Index(Encodings, body.Encoding); i >= 0 {
			copies |= 1 << i
		}
	}
	return &index.Item{
		Place: place, Subject: *Subject(entry.Subject), Variant: entry.Variant, Vary: entry.Vary, Part: entry.Part,
		Copies: copies, Cost: cost, KeepUntil: keepUntil(entry), InactiveMs: entry.InactiveMs,
		UsedAt: max(now, entry.BornAt),
	}
}

func (s *Store) appendIDs(frames []byte, kind byte, slots []index.Slot) []byte {
	for chunk := range slices.Chunk(slots, idsPerRecord) {
		payload := make([]byte, 0, len(chunk)*len(index.ID{}))
		for _, slot := range chunk {
			id := s.index.ID(slot)
			payload = append(payload, id[:]...)
		}
		frames = journal.Frame(frames, kind, payload)
	}
	return frames
}

func subjectOf(scope index.Scope) *pb.Subject {
	subject := &pb.Subject{Middleware: scope.Middleware, Site: scope.Site, Host: scope.Host, Rule: scope.Rule}
	if scope.Private {
		subject.Client = "private"
	}
	return subject
}

func appendGroups(frames []byte, kind byte, groups []index.Group) ([]byte, error) {
	for _, group := range groups {
		template := &pb.Entry{Subject: subjectOf(group.Scope), Part: group.Scope.Part}
		if group.Tagged {
			template.Subject.Tags = []string{group.Tag}
		}
		payload, err := proto.Marshal(template)
		if err != nil {
			return nil, err
		}
		frames = journal.Frame(frames, kind, payload)
	}
	return frames, nil
}

func decodeGroup(record journal.Record) (index.Group, error) {
	template := &pb.Entry{}
	if proto.Unmarshal(record.Payload, template) != nil {
		return index.Group{}, malformed(record)
	}
	subject := Subject(template.Subject)
	group := index.Group{Scope: index.ScopeOf(subject, template.Part), Tagged: len(subject.Tags) > 0}
	if group.Tagged {
		group.Tag = subject.Tags[0]
	}
	return group, nil
}
