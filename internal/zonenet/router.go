package zonenet

import (
	"bytes"
	"time"
)

// A crossing is a packet on its way from one zone to another.
type crossing struct {
	packet
	from, to *Host
}

// route forwards what a host sends, until its device is closed.
func (n *Network) route(from *Host) {
	buffer := make([]byte, maxPacket)
	for {
		size, err := from.device.Read(buffer)
		if err != nil {
			return
		}
		p := packet(buffer[:size])
		if !p.isIPv4() {
			continue
		}
		n.mu.Lock()
		to, delay := n.hosts[p.destination()], n.delay
		n.mu.Unlock()
		switch {
		case to == nil:
		case to.zone == from.zone:
			to.receive(p)
		case delay <= 0:
			n.cross(crossing{p, from, to})
		default:
			n.line.add(crossing{bytes.Clone(p), from, to}, time.Now().Add(delay))
		}
	}
}

// cross counts and delivers a packet, unless a cut is in its way.
func (n *Network) cross(c crossing) {
	n.mu.Lock()
	open := !n.cut[c.from.zone] && !n.cut[c.to.zone]
	if open {
		n.meter.count(c)
	}
	n.mu.Unlock()
	if open {
		c.to.receive(c.packet)
	}
}

func (h *Host) receive(p packet) {
	_, _ = h.device.Write(p) // A network may lose a packet.
}
