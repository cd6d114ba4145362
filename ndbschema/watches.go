package ndbschema

import "herdfs/dal"

// A Duty is what the operator asks of a datanode.
type Duty int64

// The duties.
const (
	Serve Duty = iota
	Decommission
	Maintenance
)

// A HostKey is an IP address and a port of data transfer, or 0 for any.
type HostKey struct {
	Port int64
	IP   string
}

// A HostRule is what the include and exclude files say of some datanodes.
type HostRule struct {
	HostKey
	// Host is the name in the file.
	Host     string
	Admitted bool
	Duty     Duty
	// Until is the end of maintenance.
	Until int64
}

// HostRules needs no guard, since every change to it also raises a counter.
var HostRules = dal.NewTable(dal.TableSpec[HostKey, HostRule]{
	ID:    36,
	Name:  "host_rules",
	KeyOf: func(r *HostRule) *HostKey { return &r.HostKey },
	Key: func(k *HostKey, c *dal.Columns) {
		c.Int("port", &k.Port)
		c.Bytes("ip", MaxText, &k.IP)
	},
	Values: func(r *HostRule, c *dal.Columns) {
		c.Bytes("host", MaxText, &r.Host)
		c.Bool("admitted", &r.Admitted)
		c.Int("duty", (*int64)(&r.Duty))
		c.Int("until_time", &r.Until)
	},
})

// A Standing says how a storage's replicas count. The zero value is in service.
type Standing struct {
	// Lost means that its datanode is dead, or the volume has failed.
	Lost bool
	// Absent means that it is lost along with its zone, and is expected back with that.
	Absent bool
	Duty   Duty
}

// Lasting reports whether the storage is in service, or is only absent.
func (s Standing) Lasting() bool { return s.Absent || s == Standing{} }

// A Drain counts the replicas of a storage, and those that keep it from leaving service:
// the ones whose blocks have too few elsewhere, and of those the ones being written.
type Drain struct {
	Replicas, Needed, Open int64
}

// Plus returns the sum of two counts.
func (d Drain) Plus(other Drain) Drain {
	return Drain{d.Replicas + other.Replicas, d.Needed + other.Needed, d.Open + other.Open}
}

// A Watch is a storage's standing, and the survey that has each of its blocks checked.
type Watch struct {
	Storage, Datanode int64
	Standing
	Since int64
	// DueAt is when the next survey may begin, or 0 if none is wanted.
	DueAt int64
	// BeganAt is when the present survey began, or 0. It has come as far as After, and
	// counted SoFar.
	BeganAt int64
	After   ReportedKey
	SoFar   Drain
	// Last is the count of the last whole survey.
	Last Drain
	// Cleared means that the storage may leave service, as its duty asks.
	Cleared bool
	// Forgotten means that it was lost for so long that its replicas' rows are gone.
	Forgotten bool
}

// Watches has a row for each storage that is not in service, or has just come back.
var Watches = dal.NewTable(dal.TableSpec[int64, Watch]{
	ID:    37,
	Name:  "storage_watches",
	KeyOf: func(w *Watch) *int64 { return &w.Storage },
	Key:   intKey("storage_id"),
	Values: func(w *Watch, c *dal.Columns) {
		c.Int("datanode_id", &w.Datanode)
		c.Bool("lost", &w.Lost)
		c.Int("duty", (*int64)(&w.Duty))
		c.Int("since", &w.Since)
		c.Int("due_at", &w.DueAt)
		c.Int("began_at", &w.BeganAt)
		c.Int("after_bucket", &w.After.Bucket)
		c.Int("after_block", &w.After.BlockID)
		c.Int("replicas_so_far", &w.SoFar.Replicas)
		c.Int("needed_so_far", &w.SoFar.Needed)
		c.Int("open_so_far", &w.SoFar.Open)
		c.Int("replicas", &w.Last.Replicas)
		c.Int("needed", &w.Last.Needed)
		c.Int("open", &w.Last.Open)
		c.Bool("cleared", &w.Cleared)
		c.Bool("forgotten", &w.Forgotten)
		c.Bool("absent", &w.Absent)
	},
})

// A Spread is how widely the storages that are in service let a block be spread.
type Spread struct {
	Key int64 // always Only
	// Racks is at most 2.
	Zones, Racks int64
	// Unsurveyed means that it has grown, and the surveys that follow have yet to be queued.
	Unsurveyed bool
}

// Spreads is written by the leader, so that all namenodes take the same blocks for misplaced.
var Spreads = dal.NewTable(dal.TableSpec[int64, Spread]{
	ID:    38,
	Name:  "spread",
	KeyOf: func(s *Spread) *int64 { return &s.Key },
	Key:   intKey("id"),
	Values: func(s *Spread, c *dal.Columns) {
		c.Int("zones", &s.Zones)
		c.Int("racks", &s.Racks)
		c.Bool("unsurveyed", &s.Unsurveyed)
	},
	FullyReplicated: true,
})

// SpreadIn returns the stored spread, which is empty until a leader has seen a storage.
func SpreadIn(tx *dal.Tx) (Spread, error) {
	spread := Spread{Key: Only}
	_, err := Spreads.GetInto(tx, Only, &spread)
	return spread, err
}
