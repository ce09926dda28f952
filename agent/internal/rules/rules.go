// Package rules keeps the changes that operators make to configured rules.
package rules

import (
	"cmp"
	"encoding/binary"
	"errors"
	"fmt"
	"hash/crc32"
	"log/slog"
	"maps"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"sync"
	"sync/atomic"

	"google.golang.org/protobuf/proto"

	"github.com/traefik-lscache/traefik-lscache/plugin/units"
	pb "github.com/traefik-lscache/traefik-lscache/proto/lscache/v1"
)

const (
	// The file is this header, the CRC-32C of the rest, and a SetRulesRequest.
	header   = "LSRULES1"
	fileName = "rules"

	maxRules  = 4096
	maxLength = 512
)

var (
	// ErrTooMany refuses changes past the limit.
	ErrTooMany = fmt.Errorf("the agent keeps changes to at most %d rules", maxRules)

	castagnoli  = crc32.MakeTable(crc32.Castagnoli)
	laterFormat = regexp.MustCompile(`^LSRULES([2-9])`)
)

type name struct{ middleware, rule string }

// Set is the merged changes. Its values are replaced, never modified.
type Set struct {
	dir     string
	saving  sync.Mutex
	unsaved atomic.Bool

	mu      sync.Mutex
	changes map[name]*pb.RuleChange
}

// Open reads the changes kept in a folder. It sets a damaged file aside, so that the agent can start.
func Open(dir string, log *slog.Logger) (*Set, error) {
	s := &Set{dir: dir, changes: map[name]*pb.RuleChange{}}
	path := filepath.Join(dir, fileName)
	data, err := os.ReadFile(path)
	if errors.Is(err, os.ErrNotExist) {
		return s, nil
	}
	if err != nil {
		return nil, fmt.Errorf("read the rule changes: %w", err)
	}
	if format := laterFormat.FindSubmatch(data); format != nil {
		return nil, fmt.Errorf("%s has format %s and this release reads format 1; run the release that wrote it", path, format[1])
	}
	stored := &pb.SetRulesRequest{}
	rest, ok := strings.CutPrefix(string(data), header)
	if !ok || len(rest) < 4 || binary.BigEndian.Uint32([]byte(rest)) != crc32.Checksum([]byte(rest[4:]), castagnoli) ||
		proto.Unmarshal([]byte(rest[4:]), stored) != nil {
		log.Error("the rule changes are damaged; rules run as configured", "kept", path+".damaged")
		return s, os.Rename(path, path+".damaged")
	}
	for _, change := range stored.Rules {
		s.changes[name{change.Middleware, change.Rule}] = change
	}
	return s, nil
}

// Check says what is wrong with a change.
func Check(change *pb.RuleChange) error {
	if change.Rule == "" {
		return errors.New("a rule change needs the rule's name")
	}
	if IsSite(change.Rule) {
		return checkSite(change)
	}
	if change.Rule == versionRule {
		return checkVersion(change)
	}
	if len(change.Middleware)+len(change.Rule)+len(change.Ttl) > maxLength {
		return fmt.Errorf("the change to rule %.40q is longer than %d bytes", change.Rule, maxLength)
	}
	if _, known := pb.RuleChange_State_name[int32(change.State)]; !known {
		return fmt.Errorf("rule %q: unknown state %d", change.Rule, change.State)
	}
	if ttl := strings.TrimSpace(change.Ttl); change.Ttl != "" && !strings.EqualFold(ttl, "auto") && !strings.EqualFold(ttl, "default") {
		if _, err := units.ParseDuration(ttl); err != nil {
			return fmt.Errorf("rule %q: ttl: %w", change.Rule, err)
		}
	}
	return nil
}

// Apply merges all of the changes or none. They are durable after Save.
func (s *Set) Apply(changes []*pb.RuleChange) error {
	s.mu.Lock()
	defer s.mu.Unlock()
	merged := maps.Clone(s.changes)
	for _, change := range changes {
		key := name{change.Middleware, change.Rule}
		merged[key] = &pb.RuleChange{
			Middleware: change.Middleware, Rule: change.Rule,
			State: cmp.Or(change.State, merged[key].GetState()), Ttl: cmp.Or(change.Ttl, merged[key].GetTtl()),
		}
	}
	sites, err := countSites(merged)
	if err != nil {
		return err
	}
	var records []name
	for key := range merged {
		if IsRecord(key.rule) {
			records = append(records, key)
		}
	}
	if len(merged)-len(records)-sites > maxRules {
		return ErrTooMany
	}
	// Middlewares come and go, so their records make way. One that is forgotten is made again.
	for _, key := range records[min(len(records), maxRules):] {
		delete(merged, key)
	}
	trimVersions(merged)
	s.changes = merged
	return nil
}

// IsRecord reports a name under which a plugin keeps a note about this agent's store. No configured rule has such a name.
func IsRecord(rule string) bool { return strings.HasPrefix(rule, "*") && !IsSite(rule) }

// All returns the changes, sorted.
func (s *Set) All() []*pb.RuleChange {
	s.mu.Lock()
	defer s.mu.Unlock()
	return slices.SortedFunc(maps.Values(s.changes), func(a, b *pb.RuleChange) int {
		return cmp.Or(cmp.Compare(a.Middleware, b.Middleware), cmp.Compare(a.Rule, b.Rule))
	})
}

// Keep saves the changes again if their file has gone, or could not be written. People delete the
// agent's folder to clear the cache.
func (s *Set) Keep() error {
	s.mu.Lock()
	none := len(s.changes) == 0
	s.mu.Unlock()
	if _, err := os.Stat(filepath.Join(s.dir, fileName)); none || err == nil && !s.unsaved.Load() {
		return nil
	}
	return s.Save()
}

// Save makes the changes durable.
func (s *Set) Save() error {
	s.saving.Lock()
	defer s.saving.Unlock()
	err := s.write()
	s.unsaved.Store(err != nil)
	return err
}

func (s *Set) write() error {
	if err := os.MkdirAll(s.dir, 0o750); err != nil {
		return err
	}
	message, err := proto.Marshal(&pb.SetRulesRequest{Rules: s.All()})
	if err != nil {
		return err
	}
	data := binary.BigEndian.AppendUint32([]byte(header), crc32.Checksum(message, castagnoli))
	path := filepath.Join(s.dir, fileName)
	if err := os.WriteFile(path+".new", append(data, message...), 0o640); err != nil {
		return err
	}
	if err := flush(path + ".new"); err != nil {
		return err
	}
	if err := os.Rename(path+".new", path); err != nil {
		return err
	}
	return flush(s.dir)
}

func flush(path string) error {
	file, err := os.Open(path)
	if err != nil {
		return err
	}
	return errors.Join(file.Sync(), file.Close())
}
