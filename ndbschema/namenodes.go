package ndbschema

import "herdfs/dal"

// A Namenode is a member of the cluster. A process that joins again gets a new
// row, with a higher id.
type Namenode struct {
	ID int64
	// Address is the host:port on which it serves clients.
	Address  string
	JoinedAt int64
	// Beats rises with each heartbeat. The others evict the member once it has
	// stood still for Timeout milliseconds.
	Beats   int64
	Timeout int64
	// News rises when the member has queued work that another may have to do.
	News int64
	// Calls and Created count its clients' calls, and the inodes that those made.
	Calls, Created int64
	// Hears counts the datanodes whose heartbeats reach it.
	Hears int64
	// Zone is empty if it has none.
	Zone string
	// URL is where it serves HTTP, such as https://nn1:9871. It is empty if it serves none.
	URL string
	// Release is that of its binary, and Schema the newest version that the binary knows.
	Release string
	Schema  int64
}

// Namenodes has a row for each member. The one with the lowest id leads.
var Namenodes = dal.NewTable(dal.TableSpec[int64, Namenode]{
	ID:    17,
	Name:  "namenodes",
	KeyOf: func(n *Namenode) *int64 { return &n.ID },
	Key:   intKey("id"),
	Values: func(n *Namenode, c *dal.Columns) {
		c.Bytes("address", 2*MaxText, &n.Address)
		c.Int("joined_at", &n.JoinedAt)
		c.Int("beats", &n.Beats)
		c.Int("timeout", &n.Timeout)
		c.Int("news", &n.News)
		c.Int("calls", &n.Calls)
		c.Int("created", &n.Created)
		c.Int("hears", &n.Hears)
		c.Bytes("zone", MaxText, &n.Zone)
		c.Bytes("url", 2*MaxText, &n.URL)
		c.Bytes("release_name", MaxText, &n.Release)
		c.Int("schema_version", &n.Schema)
	},
})

// A Seat is the row that a member's work locks, to be sure that it has
// not been evicted. It is apart from the [Namenode] so that no heartbeat waits for
// that work.
type Seat struct {
	Namenode int64
	// Token is random. It tells two holders of one id apart, after a database has
	// restarted without the first.
	Token int64
}

// Seats has a row for each row of [Namenodes].
var Seats = dal.NewTable(dal.TableSpec[int64, Seat]{
	ID:     18,
	Name:   "namenode_seats",
	KeyOf:  func(s *Seat) *int64 { return &s.Namenode },
	Key:    intKey("namenode_id"),
	Values: func(s *Seat, c *dal.Columns) { c.Int("token", &s.Token) },
})

// An Ownership names the namenode that stores a datanode's reports and gives it
// commands.
type Ownership struct {
	Datanode int64
	// Namenode is 0 if the last owner let go.
	Namenode int64
	// Epoch rises with each new owner. A datanode obeys the highest that it has
	// been told.
	Epoch int64
}

// Ownerships has a row for each datanode that has ever had an owner.
var Ownerships = dal.NewTable(dal.TableSpec[int64, Ownership]{
	ID:    19,
	Name:  "datanode_owners",
	KeyOf: func(o *Ownership) *int64 { return &o.Datanode },
	Key:   intKey("datanode_id"),
	Values: func(o *Ownership, c *dal.Columns) {
		c.Int("namenode_id", &o.Namenode)
		c.Int("epoch", &o.Epoch)
	},
})
