package config

import (
	"net/http"
	"net/netip"
	"strings"

	"github.com/traefik-lscache/traefik-lscache/plugin/internal/condition"
)

// Only this many of the last X-Forwarded-For entries are read.
const maxForwardedHops = 32

// Addresses is a set of IP networks. The zero value is empty.
type Addresses struct {
	all      bool
	networks []netip.Prefix
	hosts    *hosts // nil if no host is named
}

// ParseAddresses reads addresses, CIDRs and the words "all" and "none".
func ParseAddresses(items []string) (*Addresses, error) {
	addresses := &Addresses{}
	for _, item := range items {
		if strings.EqualFold(item, "all") {
			addresses.all = true
		} else if !strings.EqualFold(item, "none") {
			network, err := condition.ParseNetwork(item)
			if err != nil {
				return nil, err
			}
			addresses.networks = append(addresses.networks, network)
		}
	}
	return addresses, nil
}

// Contains reports whether ip, an address without a port, is in the set. If the set names hosts, it
// may wait for a look-up.
func (a *Addresses) Contains(ip string) bool {
	if a == nil {
		return false
	}
	if a.all || (len(a.networks) == 0 && a.hosts == nil) {
		return a.all
	}
	address, err := netip.ParseAddr(ip)
	if err != nil {
		return false
	}
	address = address.Unmap().WithZone("")
	for _, network := range a.networks {
		if network.Contains(address) {
			return true
		}
	}
	return a.hosts != nil && a.hosts.have(address.String())
}

// ClientIP returns the peer's address or, if the peer is a trusted proxy, the last address of
// X-Forwarded-For that is not one. What stands before that address is the client's own claim.
func (s *Settings) ClientIP(req *http.Request) string {
	client := condition.PeerIP(req)
	if !s.TrustedProxies.Contains(client) {
		return client
	}
	chain := strings.Join(req.Header["X-Forwarded-For"], ",")
	for hops := 0; chain != "" && hops < maxForwardedHops; hops++ {
		comma := strings.LastIndexByte(chain, ',')
		client = withoutPort(strings.TrimSpace(chain[comma+1:]))
		if comma < 0 || !s.TrustedProxies.Contains(client) {
			break
		}
		chain = chain[:comma]
	}
	return client
}

// Some load balancers write the client's port into X-Forwarded-For.
func withoutPort(hop string) string {
	if endpoint, err := netip.ParseAddrPort(hop); err == nil {
		return endpoint.Addr().String()
	}
	return strings.Trim(hop, "[]")
}
