package kerberos

import (
	"context"
	"encoding/binary"
	"errors"
	"fmt"
	"net"
	"slices"
	"strconv"
	"strings"
	"sync"
	"time"

	"herdfs/internal/host"
	"herdfs/internal/sized"
)

// ErrUnreachable means that no KDC of a realm answered. Trying again later may help.
var ErrUnreachable = errors.New("cannot reach a KDC")

const (
	// kdcTimeout is how long one KDC has to answer before the next is tried.
	kdcTimeout = 3 * time.Second
	// maxMessage bounds a message that holds a ticket. Active Directory's are at most 64 KiB.
	maxMessage = 128 << 10
)

// kdcs talks to the KDCs of any realm.
type kdcs struct {
	config *Config
	host   host.Host

	mu       sync.Mutex
	answered map[string]endpoint // the last to, by realm
}

type endpoint struct{ network, addr string }

func newKDCs(c *Config, h host.Host) *kdcs {
	return &kdcs{config: c, host: h.OrReal(), answered: map[string]endpoint{}}
}

// send returns the answer of the first KDC of a realm to give one. A refusal is a [*kdcError].
func (k *kdcs) send(ctx context.Context, realm string, request []byte) ([]byte, error) {
	endpoints, err := k.config.endpoints(ctx, realm)
	if err != nil {
		return nil, err
	}
	k.mu.Lock()
	if i := slices.Index(endpoints, k.answered[realm]); i > 0 {
		endpoints = slices.Concat(endpoints[i:], endpoints[:i])
	}
	k.mu.Unlock()
	var failures []string
	for _, e := range endpoints {
		reply, err := k.roundTrip(ctx, e, request)
		if ctx.Err() != nil {
			return nil, fmt.Errorf("waiting for the KDC of %s at %s: %w", realm, e.addr, ctx.Err())
		}
		if err == nil {
			refusal := parseRefusal(reply, k.host.Now())
			if refusal == nil || !refusal.tryAnother() {
				k.mu.Lock()
				k.answered[realm] = e
				k.mu.Unlock()
				if refusal != nil {
					return nil, refusal
				}
				return reply, nil
			}
			err = refusal
		}
		if op := (*net.OpError)(nil); errors.As(err, &op) {
			err = op.Err // without the address again
		}
		failures = append(failures, fmt.Sprintf("%s (%s): %v", e.addr, e.network, err))
	}
	return nil, fmt.Errorf("%w of %s: %s", ErrUnreachable, realm, strings.Join(failures, "; "))
}

func (k *kdcs) roundTrip(ctx context.Context, e endpoint, request []byte) (reply []byte, err error) {
	ctx, cancel := context.WithTimeout(ctx, kdcTimeout)
	defer cancel()
	defer func() {
		if err != nil && ctx.Err() != nil {
			err = fmt.Errorf("no answer in %v", kdcTimeout)
		}
	}()
	var conn net.Conn
	exchange := overTCP
	if e.network == "udp" {
		exchange = overUDP
		conn, err = new(net.Dialer).DialContext(ctx, "udp", e.addr)
	} else {
		conn, err = k.host.Dial(ctx, e.addr)
	}
	if err != nil {
		return nil, err
	}
	defer func() { _ = conn.Close() }()
	defer context.AfterFunc(ctx, func() { _ = conn.Close() })()
	return exchange(conn, request)
}

func overTCP(conn net.Conn, request []byte) ([]byte, error) {
	if _, err := conn.Write(append(binary.BigEndian.AppendUint32(nil, uint32(len(request))), request...)); err != nil {
		return nil, err
	}
	var size uint32
	if err := binary.Read(conn, binary.BigEndian, &size); err != nil {
		return nil, err
	}
	if size > maxMessage {
		return nil, errors.New("what answered is not a KDC")
	}
	return sized.Append(nil, conn, int(size))
}

func overUDP(conn net.Conn, request []byte) ([]byte, error) {
	if _, err := conn.Write(request); err != nil {
		return nil, err
	}
	reply := make([]byte, 64<<10)
	n, err := conn.Read(reply)
	return reply[:n], err
}

// endpoints returns where to ask for a realm's tickets: every KDC by TCP, and then by UDP.
func (c *Config) endpoints(ctx context.Context, realm string) ([]endpoint, error) {
	listed := c.profile.all("realms", realm, "kdc")
	if len(listed) == 0 {
		if c.disabled("dns_lookup_kdc") {
			return nil, fmt.Errorf("%s lists no KDC for the realm %s", c.path, realm)
		}
		_, records, err := c.lookupSRV(ctx, "kerberos", "tcp", realm+".")
		if len(records) == 0 {
			return nil, fmt.Errorf("%w of %s: %s lists none, nor does DNS: %w", ErrUnreachable, realm, c.path, err)
		}
		for _, r := range records {
			listed = append(listed, net.JoinHostPort(r.Target, strconv.Itoa(int(r.Port))))
		}
	}
	var tcp, udp []endpoint
	for _, value := range listed {
		value, _, _ = strings.Cut(value, "#")
		for addr := range strings.FieldsSeq(value) {
			if strings.Contains(addr, "://") {
				continue
			}
			addr = strings.TrimPrefix(strings.TrimPrefix(addr, "tcp/"), "udp/")
			if _, _, err := net.SplitHostPort(addr); err != nil {
				addr = net.JoinHostPort(strings.Trim(addr, "[]"), "88")
			}
			tcp, udp = append(tcp, endpoint{"tcp", addr}), append(udp, endpoint{"udp", addr})
		}
	}
	if len(tcp) == 0 {
		return nil, fmt.Errorf("%s lists only HTTPS proxies for the realm %s, which are not supported", c.path, realm)
	}
	if c.setting("udp_preference_limit") == "1" { // the usual way to say that UDP is not to be used
		return tcp, nil
	}
	return append(tcp, udp...), nil
}
