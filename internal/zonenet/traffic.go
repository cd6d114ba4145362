package zonenet

import (
	"maps"
	"net/netip"
)

// A Flow is one direction of the TCP connections between a server and another zone.
type Flow struct {
	// From and To are the zones that the bytes left and entered.
	From, To string
	// Server is the end that listened, whichever way the bytes went.
	Server netip.AddrPort
}

// Traffic is the bytes that have crossed zones. It leaves out the headers of IP and TCP,
// and counts again what TCP sent again.
type Traffic map[Flow]int64

// Traffic returns what has crossed zones so far.
func (n *Network) Traffic() Traffic {
	n.mu.Lock()
	defer n.mu.Unlock()
	return maps.Clone(n.meter.traffic)
}

// Since returns what has crossed since an earlier reading.
func (t Traffic) Since(earlier Traffic) Traffic {
	added := Traffic{}
	for flow, bytes := range t {
		if bytes > earlier[flow] {
			added[flow] = bytes - earlier[flow]
		}
	}
	return added
}

// Sum returns the bytes of the flows that match.
func (t Traffic) Sum(match func(Flow) bool) (sum int64) {
	for flow, bytes := range t {
		if match(flow) {
			sum += bytes
		}
	}
	return sum
}

// A meter sorts packets into flows.
type meter struct {
	servers map[netip.AddrPort]bool // those seen to accept a connection
	traffic Traffic
}

func newMeter() meter { return meter{map[netip.AddrPort]bool{}, Traffic{}} }

func (m meter) count(c crossing) {
	s, isTCP := c.segment()
	switch {
	case !isTCP:
	case s.accepts:
		m.servers[s.from] = true
		// The client's port may once have been a server's.
		delete(m.servers, s.to)
	case s.payload > 0:
		flow := Flow{From: c.from.zone, To: c.to.zone, Server: s.from}
		if m.servers[s.to] {
			flow.Server = s.to
		}
		m.traffic[flow] += int64(s.payload)
	}
}
