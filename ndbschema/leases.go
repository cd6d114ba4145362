package ndbschema

import "herdfs/dal"

// A Lease is a client's right to write an open file.
type Lease struct {
	Inode     int64
	Holder    string
	GrantedAt int64
	// Machine is the IP address of a holder that is writing.
	Machine string
}

// MaxIPText has room for an IPv6 address and its zone.
const MaxIPText = 64

// Leases needs no guard, since a lease comes and goes with [Inode.Open].
var Leases = dal.NewTable(dal.TableSpec[int64, Lease]{
	ID:    8,
	Name:  "leases",
	KeyOf: func(l *Lease) *int64 { return &l.Inode },
	Key:   intKey("inode_id"),
	Values: func(l *Lease, c *dal.Columns) {
		c.Bytes("holder", MaxText, &l.Holder)
		c.Int("granted_at", &l.GrantedAt)
		c.Bytes("client_machine", MaxIPText, &l.Machine)
	},
})

// A Holder is a client that has renewed its leases.
type Holder struct {
	Name      string
	RenewedAt int64
}

// Holders lets a client renew all of its leases by writing one row.
var Holders = dal.NewTable(dal.TableSpec[string, Holder]{
	ID:     9,
	Name:   "lease_holders",
	KeyOf:  func(h *Holder) *string { return &h.Name },
	Key:    textKey("name"),
	Values: func(h *Holder, c *dal.Columns) { c.Int("renewed_at", &h.RenewedAt) },
})
