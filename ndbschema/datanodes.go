package ndbschema

import "herdfs/dal"

// A Datanode is a datanode as it last registered.
type Datanode struct {
	UUID string
	// ID stands for the datanode in other tables.
	ID           int64
	IP           string
	Host         string
	TransferPort int64
	InfoPort     int64
	IPCPort      int64
	// Zone is empty if it is not known. Rack is the whole path, with the zone.
	Zone, Rack string
	// InfoSecurePort serves HTTPS, as InfoPort does HTTP. Either is 0 if it is not served.
	InfoSecurePort int64
}

// Datanodes has a row for each datanode that has ever registered.
var Datanodes = dal.NewTable(dal.TableSpec[string, Datanode]{
	ID:    13,
	Name:  "datanodes",
	KeyOf: func(d *Datanode) *string { return &d.UUID },
	Key:   textKey("uuid"),
	Values: func(d *Datanode, c *dal.Columns) {
		c.Int("id", &d.ID)
		c.Bytes("ip", MaxText, &d.IP)
		c.Bytes("host", MaxText, &d.Host)
		c.Int("transfer_port", &d.TransferPort)
		c.Int("info_port", &d.InfoPort)
		c.Int("ipc_port", &d.IPCPort)
		c.Bytes("rack", MaxText, &d.Rack)
		c.Bytes("zone", MaxText, &d.Zone)
		c.Int("info_secure_port", &d.InfoSecurePort)
	},
	FullyReplicated: true,
})

// A StorageKey names one of a datanode's volumes. A disk that moves to another
// datanode is a new storage.
type StorageKey struct {
	Datanode int64
	UUID     string
}

// A Storage is a datanode's volume.
type Storage struct {
	StorageKey
	// ID stands for the storage in other tables.
	ID int64
	// Type is Hadoop's storage type, numbered as on the wire.
	Type int64
	// ReportedIn is the [Ownership.Epoch] in which a whole report of the storage was last
	// reconciled, or 0. Under any other epoch, changes may have been missed.
	ReportedIn int64
	// CheckedAt is when a report was last compared with every row.
	CheckedAt int64
	// Forgotten means that what it reported has been, or is being, removed, and that it
	// has not begun a report since.
	Forgotten bool
	// ReportedAt is when its last whole report ended.
	ReportedAt int64
}

// Storages has a row for each storage that has ever been reported.
var Storages = dal.NewTable(dal.TableSpec[StorageKey, Storage]{
	ID:    14,
	Name:  "storages",
	KeyOf: func(s *Storage) *StorageKey { return &s.StorageKey },
	Key: func(k *StorageKey, c *dal.Columns) {
		c.Int("datanode_id", &k.Datanode)
		c.Bytes("uuid", MaxText, &k.UUID)
	},
	Values: func(s *Storage, c *dal.Columns) {
		c.Int("id", &s.ID)
		c.Int("type", &s.Type)
		c.Int("reported_in", &s.ReportedIn)
		c.Int("checked_at", &s.CheckedAt)
		c.Bool("forgotten", &s.Forgotten)
		c.Int("reported_at", &s.ReportedAt)
	},
	FullyReplicated: true,
})

// A DeletionKey names a condemned replica.
type DeletionKey struct {
	Datanode int64
	BlockID  int64
}

// A Deletion condemns a replica. No datanode is told to delete one without it.
type Deletion struct {
	DeletionKey
	Storage int64
	// Stamp is the replica's own, which the order must give.
	Stamp       int64
	CondemnedAt int64
	// OrderedAt is when the datanode was last told, or 0, and OrderedIn the
	// [Ownership.Epoch] of the namenode that told it.
	OrderedAt int64
	OrderedIn int64
	// Length is set if the replica was whole, and merely surplus. Then it is given back if
	// its block comes to need it, and Presumed is as it was.
	Length   int64
	Presumed bool
}

// Deletions keeps each row until the datanode reports the replica gone.
var Deletions = dal.NewTable(dal.TableSpec[DeletionKey, Deletion]{
	ID:    16,
	Name:  "deletions",
	KeyOf: func(d *Deletion) *DeletionKey { return &d.DeletionKey },
	Key: func(k *DeletionKey, c *dal.Columns) {
		c.Int("datanode_id", &k.Datanode)
		c.Int("block_id", &k.BlockID)
	},
	Values: func(d *Deletion, c *dal.Columns) {
		c.Int("storage_id", &d.Storage)
		c.Int("stamp", &d.Stamp)
		c.Int("condemned_at", &d.CondemnedAt)
		c.Int("ordered_at", &d.OrderedAt)
		c.Int("ordered_in", &d.OrderedIn)
		c.Int("length", &d.Length)
		c.Bool("presumed", &d.Presumed)
	},
})
