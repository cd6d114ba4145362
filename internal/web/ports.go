package web

import (
	"cmp"
	"context"
	"crypto/tls"
	"fmt"
	"net"
	"net/netip"
	"slices"
	"strconv"
)

// A port is an open listener, and the setting that it was opened for.
type port struct {
	net.Listener
	address Address
}

func (s *Server) ports() []*port {
	return slices.DeleteFunc([]*port{s.plain, s.secure}, func(p *port) bool { return p == nil })
}

// Listen opens the ports. others are the addresses that the daemon listens on already.
func (s *Server) Listen(ctx context.Context, others ...net.Addr) (err error) {
	if s.plain, err = s.listen(ctx, s.opts.Settings.Plain, others); err != nil || s.tls == nil {
		return err
	}
	if s.secure, err = s.listen(ctx, s.opts.Settings.Secure, others); s.secure != nil {
		s.secure.Listener = tls.NewListener(s.secure.Listener, s.tls)
	}
	return err
}

// listen returns nil for a port that is not to be served.
func (s *Server) listen(ctx context.Context, a Address, others []net.Addr) (*port, error) {
	if a.Bind == "" {
		return nil, nil
	}
	log := s.opts.Log.WithField("key", a.Key)
	l, err := s.opts.Host.Listen(ctx, a.Bind)
	if err != nil && a.Optional {
		log = log.WithError(err)
		host, _, _ := net.SplitHostPort(a.Bind)
		if l, err = s.opts.Host.Listen(ctx, net.JoinHostPort(host, "0")); err != nil {
			log.Warn("no port can be opened, so this server has no HTTP")
			return nil, nil
		}
		log.WithField("addr", l.Addr().String()).Warn("the HTTP port cannot be opened, so a free one is used")
	}
	if err != nil {
		return nil, fmt.Errorf("%s: %w", a.Key, err)
	}
	// A program's own Listen may have one listener for every address. It is not ours to close.
	if slices.ContainsFunc(others, func(other net.Addr) bool { return other.String() == l.Addr().String() }) {
		log.Warn("Listen returned a port that is in use, so this server has no HTTP")
		return nil, nil
	}
	return &port{patientListener{l, s.opts.Settings.idle}, a}, nil
}

// Addrs returns the addresses that are bound. Either is empty if it is not served.
func (s *Server) Addrs() (plain, secure string) { return s.plain.addr(), s.secure.addr() }

// Ports returns the ports that others are to dial, or 0.
func (s *Server) Ports() (plain, secure uint32) { return s.plain.number(), s.secure.number() }

// URL returns where others find the server, such as https://nn1:9871, or "" if it has no port.
// defaultHost is for an address that names none.
func (s *Server) URL(defaultHost string) string {
	scheme, p := "https", s.secure
	if p == nil {
		scheme, p = "http", s.plain
	}
	if p == nil {
		return ""
	}
	return scheme + "://" + net.JoinHostPort(cmp.Or(p.address.Public.Host, defaultHost), strconv.Itoa(int(p.number())))
}

func (p *port) addr() string {
	if p == nil {
		return ""
	}
	return p.Addr().String()
}

func (p *port) number() uint32 {
	if p == nil {
		return 0
	}
	addr, _ := netip.ParseAddrPort(p.addr())
	return uint32(cmp.Or(p.address.Public.Port, addr.Port()))
}
