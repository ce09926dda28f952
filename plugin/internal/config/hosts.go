package config

import (
	"context"
	"net"
	"regexp"
	"strings"
	"sync"
	"time"

	"github.com/traefik-lscache/traefik-lscache/plugin/internal/condition"
	"github.com/traefik-lscache/traefik-lscache/plugin/internal/host"
)

const (
	maxHosts      = 64
	lookupTimeout = 2 * time.Second
	// A container's address passes to another once it stops, so an answer is believed only briefly.
	believeMs = 10 * 1000
	// A stranger causes no more look-ups than one in this time.
	retryMs = 1000
	// While the name server fails, its last answer counts for this long, so that purges are not lost.
	graceMs = 60 * 1000
)

var (
	// The last label has a letter first, or a mistyped address would pass for a name.
	hostName = regexp.MustCompile(`(?i)^(?:\w[-\w]{0,62}\.){0,16}[a-z][-\w]{0,62}\.?$`)
	// Whoever types these means something else than a host.
	notAHost = regexp.MustCompile(`(?i)^(all|none|any|everyone|true|false|yes|no|on|off)$`)
)

// hosts are names whose addresses are looked up when a caller is checked, and never before.
type hosts struct {
	names  []string
	lookup func(ctx context.Context, name string) ([]string, error)
	now    func() int64

	asking sync.Mutex // held for a round of look-ups

	mu      sync.Mutex // guards all below
	answers map[string]*hostAnswer
	askedAt int64
}

type hostAnswer struct {
	addresses []string
	at        int64
}

// addressesOrHosts reads a list that may also name hosts.
func (v *value) addressesOrHosts() *Addresses {
	var items, names []string
	for _, word := range v.words() {
		if hostName.MatchString(word) && !notAHost.MatchString(word) {
			names = append(names, strings.ToLower(word))
		} else {
			items = append(items, word)
		}
	}
	if len(names) > maxHosts {
		v.fail("has more than %d host names", maxHosts)
	}
	addresses, err := ParseAddresses(items)
	if err != nil {
		v.fail("%s, nor a host name", err.Error())
	} else if len(names) > 0 {
		addresses.hosts = &hosts{names: names, lookup: lookUpHost, now: host.Now, answers: map[string]*hostAnswer{}}
	}
	return addresses
}

func lookUpHost(ctx context.Context, name string) ([]string, error) {
	found, err := net.DefaultResolver.LookupHost(ctx, name)
	if failure, ok := err.(*net.DNSError); ok && failure.IsNotFound {
		host.Errorf("purgeAllowed: the host %s has no address", name)
		return nil, nil
	}
	return found, err
}

func (h *hosts) have(address string) bool {
	if known, age := h.recall(address); age < retryMs || (known && age < believeMs) {
		return known
	}
	h.asking.Lock()
	defer h.asking.Unlock()
	if _, age := h.recall(address); age >= retryMs {
		h.askAll()
	}
	known, _ := h.recall(address)
	return known
}

// recall reports whether a host had the address at the last look-up, and how long ago that was.
func (h *hosts) recall(address string) (bool, int64) {
	h.mu.Lock()
	defer h.mu.Unlock()
	now := h.now()
	age := now - h.askedAt
	if age < 0 {
		age = graceMs // the clock has been set back
	}
	for _, answer := range h.answers {
		if now-answer.at < graceMs && contains(answer.addresses, address) {
			return true, age
		}
	}
	return false, age
}

func (h *hosts) askAll() {
	ctx, cancel := context.WithTimeout(context.Background(), lookupTimeout)
	done := &sync.WaitGroup{}
	for _, name := range h.names {
		done.Add(1)
		h.ask(ctx, name, done)
	}
	done.Wait()
	cancel()
	h.mu.Lock()
	h.askedAt = h.now()
	h.mu.Unlock()
}

func (h *hosts) ask(ctx context.Context, name string, done *sync.WaitGroup) {
	host.Go(func() {
		defer done.Done()
		found, err := h.lookup(ctx, name)
		if err != nil {
			host.Errorf("purgeAllowed: the host %s could not be looked up: %v", name, err)
			return
		}
		answer := &hostAnswer{at: h.now()}
		for _, text := range found {
			if network, err := condition.ParseNetwork(text); err == nil {
				answer.addresses = append(answer.addresses, network.Addr().String())
			}
		}
		h.mu.Lock()
		h.answers[name] = answer
		h.mu.Unlock()
	})
}
