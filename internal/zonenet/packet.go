package zonenet

import (
	"encoding/binary"
	"net/netip"
)

const (
	// maxPacket is the most that IPv4 allows. The router's cost is by the packet.
	maxPacket = 1<<16 - 1
	// minHeader is the size of an IPv4 or a TCP header that has no options.
	minHeader   = 20
	protocolTCP = 6
	flagsSynAck = 0x12
)

// A packet is as a host's kernel sent it, and so is well formed. Its other methods need
// isIPv4 to hold.
type packet []byte

func (p packet) isIPv4() bool            { return len(p) >= minHeader && p[0]>>4 == 4 }
func (p packet) source() netip.Addr      { return netip.AddrFrom4([4]byte(p[12:])) }
func (p packet) destination() netip.Addr { return netip.AddrFrom4([4]byte(p[16:])) }

// A segment is what matters here of a TCP packet.
type segment struct {
	from, to netip.AddrPort
	// accepts marks a listener's answer to a new connection.
	accepts bool
	payload int
}

func (p packet) segment() (_ segment, isTCP bool) {
	if p[9] != protocolTCP {
		return segment{}, false
	}
	tcp := p[4*(p[0]&0xf):]
	return segment{
		from:    netip.AddrPortFrom(p.source(), binary.BigEndian.Uint16(tcp)),
		to:      netip.AddrPortFrom(p.destination(), binary.BigEndian.Uint16(tcp[2:])),
		accepts: tcp[13]&flagsSynAck == flagsSynAck,
		payload: len(tcp) - 4*int(tcp[12]>>4),
	}, true
}
