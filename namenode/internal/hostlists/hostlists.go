// Package hostlists reads the files in which an operator says which datanodes
// may join the cluster and which are to leave it, and matches datanodes against
// them. It stores nothing and acts on nothing.
package hostlists

import (
	"cmp"
	"iter"
	"maps"
	"net/netip"
	"slices"
	"time"

	"herdfs/ndbschema"
)

// A Duty is what the operator asks of a datanode.
type Duty = ndbschema.Duty

// The duties.
const (
	Serve        = ndbschema.Serve
	Decommission = ndbschema.Decommission
	Maintenance  = ndbschema.Maintenance
)

// A Rule is all that the files say about one address and port.
type Rule struct {
	Host string // as written, without its port
	// IP is an address of Host. If there is no such host it is the name in
	// lower case, which matches no datanode.
	IP       string
	Port     int64 // of data transfer; 0 is any
	Admitted bool  // named by the include list
	Duty     Duty
	Until    int64 // the end of maintenance, in milliseconds since 1970
}

// Resolved reports whether the rule's host exists. One that does not is worth a warning.
func (r Rule) Resolved() bool {
	_, err := netip.ParseAddr(r.IP)
	return err == nil
}

// merge returns r with what other asks of the same datanode. Decommissioning
// outranks maintenance, since it leaves no block short of replicas.
func (r Rule) merge(other Rule) Rule {
	r.Admitted = r.Admitted || other.Admitted
	switch {
	case r.Duty == Decommission || other.Duty == Decommission:
		r.Duty, r.Until = Decommission, 0
	case other.Duty == Maintenance:
		r.Duty, r.Until = Maintenance, max(r.Until, other.Until)
	}
	return r
}

type endpoint struct {
	ip   string
	port int64
}

// Lists matches datanodes against rules. The zero value admits every datanode
// and asks each to serve. It is safe for concurrent use.
type Lists struct {
	rules      map[endpoint]Rule
	restricted bool // the include list is not empty
}

// New returns the lists that rules make up.
func New(rules []Rule) Lists {
	l := Lists{rules: make(map[endpoint]Rule, len(rules))}
	for _, rule := range rules {
		l.rules[endpoint{rule.IP, rule.Port}] = rule
		l.restricted = l.restricted || rule.Admitted
	}
	return l
}

// Admits reports whether the datanode that transfers data on ip and port may
// join. An empty include list admits all.
func (l Lists) Admits(ip string, port int64) bool {
	return !l.restricted || l.match(ip, port).Admitted
}

// Duty returns what is asked of that datanode now.
func (l Lists) Duty(ip string, port int64, now time.Time) Duty {
	rule := l.match(ip, port)
	if rule.Duty == Maintenance && now.UnixMilli() >= rule.Until {
		return Serve
	}
	return rule.Duty
}

// Unmatched returns, in order of address, the entries of the include list that name none of some
// datanodes. Those are given by IP address and port.
func (l Lists) Unmatched(datanodes iter.Seq2[string, int64]) []Rule {
	left := maps.Clone(l.rules)
	for ip, port := range datanodes {
		delete(left, endpoint{canonicalText(ip), port})
		delete(left, endpoint{canonicalText(ip), 0})
	}
	maps.DeleteFunc(left, func(_ endpoint, r Rule) bool { return !r.Admitted || !r.Resolved() })
	return slices.SortedFunc(maps.Values(left), func(a, b Rule) int { return cmp.Or(cmp.Compare(a.IP, b.IP), cmp.Compare(a.Port, b.Port)) })
}

// match merges the rule for the port with the rule for the whole machine.
func (l Lists) match(ip string, port int64) Rule {
	if len(l.rules) == 0 {
		return Rule{}
	}
	ip = canonicalText(ip)
	return l.rules[endpoint{ip, port}].merge(l.rules[endpoint{ip, 0}])
}

func canonicalText(ip string) string {
	if addr, err := netip.ParseAddr(ip); err == nil {
		return canonical(addr)
	}
	return ip
}

// canonical spells an address in the one way that rules do.
func canonical(addr netip.Addr) string {
	return addr.Unmap().WithZone("").String()
}
