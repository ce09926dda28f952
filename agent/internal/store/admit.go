package store

import (
	"errors"
	"hash/maphash"

	"github.com/traefik-lscache/traefik-lscache/agent/internal/index"
)

const (
	// smallBody is the most that is written without asking what it displaces.
	smallBody   = 1 << 20
	maxRefusals = 4096
)

// ErrUnproven refuses a body that has not been asked for often enough.
var ErrUnproven = errors.New("the body would push out entries that have hits")

// Quotas limits the disk space of sites. A size of 0 is no limit.
type Quotas struct {
	Default int64
	Sites   map[string]int64
}

// Of returns a site's limit.
func (q Quotas) Of(site string) int64 {
	if size, named := q.Sites[site]; named {
		return size
	}
	return q.Default
}

// admission keeps bodies that are being written, which nobody has hit yet, from displacing entries
// that have hits. Together they may take the space that those leave, or a tenth of the store. Each
// refusal earns a body another tenth, so a large file that is in demand gets in. It needs mu.
type admission struct {
	seed     maphash.Seed
	promised int64 // the expected size of all bodies that are being written
	bySite   map[string]int64
	refusals map[uint64]int64 // by the hash of a key
}

func newAdmission() admission {
	return admission{seed: maphash.MakeSeed(), bySite: map[string]int64{}, refusals: map[uint64]int64{}}
}

func (a *admission) add(site string, bytes int64) {
	a.promised += bytes
	if a.bySite[site] += bytes; a.bySite[site] == 0 {
		delete(a.bySite, site)
	}
}

// account is what the store knows of one body that is being written.
type account struct {
	site     string
	key      uint64 // 0 for a compressed copy, which is never refused
	replaces int64  // the cost of the entry that it succeeds
	written  int64
	promised int64
}

// maxBodyOf is the size of a site's largest body.
func (s *Store) maxBodyOf(site string) int64 {
	if quota := s.options.Quotas.Of(site); quota > 0 {
		return min(s.MaxBody(), quota/2)
	}
	return s.MaxBody()
}

// open starts the account of an entry's body, whose size is negative if it is not known.
func (s *Store) open(site, key, variant string, size int64) (account, error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	a := account{site: site, key: maphash.String(s.admission.seed, key) | 1}
	if slot := s.index.Find(key, variant); slot != 0 {
		a.replaces = s.index.State(slot).Cost
	}
	err := s.promise(&a, size)
	return a, err
}

// promise admits a body up to a size. It needs mu.
func (s *Store) promise(a *account, size int64) error {
	more := size - a.promised
	if more <= 0 {
		return nil
	}
	if size > s.maxBodyOf(a.site) {
		return ErrTooLarge
	}
	refusals := s.admission.refusals
	fits := func(limit, promised int64, load index.Load) bool {
		room := max(limit/full*lowWater-load.Hit, limit/10) + limit/10*refusals[a.key] + a.replaces
		return a.key == 0 || size <= min(smallBody, limit/100) || promised+more <= room
	}
	quota := s.options.Quotas.Of(a.site)
	if !fits(s.options.MaxSize, s.admission.promised, s.index.Load()) ||
		quota > 0 && !fits(quota, s.admission.bySite[a.site], s.index.LoadOf(a.site)) {
		if len(refusals) >= maxRefusals {
			clear(refusals)
		}
		refusals[a.key]++
		return ErrUnproven
	}
	a.promised = size
	s.admission.add(a.site, more)
	return nil
}

// charge counts bytes that are about to be written.
func (s *Store) charge(a *account, bytes int64) error {
	s.mu.Lock()
	defer s.mu.Unlock()
	quota := s.options.Quotas.Of(a.site)
	if a.written+bytes > s.maxBodyOf(a.site) {
		return ErrTooLarge
	}
	if s.index.Load().Writing+bytes > s.options.MaxSize || quota > 0 && s.index.LoadOf(a.site).Writing+bytes > quota {
		return errNoRoom
	}
	if err := s.promise(a, a.written+bytes); err != nil {
		return err
	}
	a.written += bytes
	s.index.AddWriting(a.site, bytes)
	return nil
}

// settle ends an account. It needs mu.
func (s *Store) settle(a *account) {
	s.index.AddWriting(a.site, -a.written)
	s.admission.add(a.site, -a.promised)
	a.written, a.promised = 0, 0
}

// welcome counts the requests for which a body was refused as hits of its entry. It needs mu.
func (s *Store) welcome(a *account, slot index.Slot) {
	if s.admission.refusals[a.key] > 0 {
		delete(s.admission.refusals, a.key)
		s.index.Promote(slot)
	}
}

// keepQuota evicts a site's own entries until it is within its quota.
func (s *Store) keepQuota(site string) {
	quota := s.options.Quotas.Of(site)
	if quota == 0 {
		return
	}
	over := func() bool { return s.index.LoadOf(site).Total > quota }
	s.mu.Lock()
	needed := over()
	s.mu.Unlock()
	if needed {
		s.evictFrom(func() index.Slot { return s.index.VictimOf(site) }, over)
	}
}

// keepQuotas applies quotas that are lower than at the last start.
func (s *Store) keepQuotas() {
	s.mu.Lock()
	sites := s.index.Sites()
	s.mu.Unlock()
	for _, site := range sites {
		s.keepQuota(site)
	}
}

// UsageOf gives the entries and bytes of a site, and the most bytes that it can have.
func (s *Store) UsageOf(site string) (entries, bytes, maxBytes int64) {
	s.writes.Lock()
	defer s.writes.Unlock()
	entries, bytes = s.index.UsageOf(site)
	if maxBytes = s.options.Quotas.Of(site); maxBytes == 0 {
		maxBytes = s.options.MaxSize
	}
	return entries, bytes, min(maxBytes, s.options.MaxSize)
}

// Yield evicts about so many bytes, for something that needs the disk more. It reports whether
// there was anything to evict.
func (s *Store) Yield(bytes int64) bool {
	if s.awaitLoad() != nil {
		return false
	}
	s.mu.Lock()
	before := s.index.Cost()
	target, some := before-bytes, before > 0 || len(s.garbage) > 0
	s.mu.Unlock()
	s.evictWhile(func() bool { return s.index.Cost() > target })
	return some
}
