package ndbschema

import "herdfs/dal"

// A Tier is where a block's bytes are kept.
type Tier int64

// The tiers.
const (
	// OnDatanodes means that its replicas have them.
	OnDatanodes Tier = iota
	// InMemory means that its [Content] has.
	InMemory
	// OnDisk means that its [ContentPage] rows have.
	OnDisk
)

const (
	// MaxInMemory is the most bytes of a block in the tier [InMemory].
	MaxInMemory = 8 << 10
	// PageSize is the most bytes in a [ContentPage]. NDB gives a column on disk its full
	// width in every row, and seven of these fit one of its pages.
	PageSize = 4 << 10
)

// A Content stands for the replicas of a block that the store holds.
type Content struct {
	BlockID int64
	// Stamp and Length are the block's.
	Stamp, Length int64
	// Algorithm and ChunkSize are of the checksums that its writer chose, as on the wire.
	// A file's checksum depends on them.
	Algorithm, ChunkSize int64
	// CRC is the CRC32C of all the bytes.
	CRC int64
	// Data is empty in the tier [OnDisk].
	Data string
}

// Contents needs no guard, since a row comes and goes with [Block.Tier].
var Contents = dal.NewTable(dal.TableSpec[int64, Content]{
	ID:    39,
	Name:  "contents",
	Class: dal.Bulk,
	KeyOf: func(r *Content) *int64 { return &r.BlockID },
	Key:   intKey("block_id"),
	Values: func(r *Content, c *dal.Columns) {
		c.Int("stamp", &r.Stamp)
		c.Int("length", &r.Length)
		c.Int("checksum_type", &r.Algorithm)
		c.Int("bytes_per_checksum", &r.ChunkSize)
		c.Int("crc32c", &r.CRC)
		c.Bytes("data", MaxInMemory, &r.Data)
	},
})

// A PageKey is a page's place in its block. Pages run from 0 without gaps.
type PageKey struct {
	BlockID, Page int64
}

// A ContentPage is part of a block in the tier [OnDisk]. Only the last may be short.
type ContentPage struct {
	PageKey
	Data string
}

// ContentPages needs no guard, since its rows come and go with their [Content].
var ContentPages = dal.NewTable(dal.TableSpec[PageKey, ContentPage]{
	ID:    40,
	Name:  "content_pages",
	Class: dal.BulkOnDisk,
	KeyOf: func(r *ContentPage) *PageKey { return &r.PageKey },
	Key: func(k *PageKey, c *dal.Columns) {
		c.Int("block_id", &k.BlockID)
		c.Int("page", &k.Page)
	},
	Values: func(r *ContentPage, c *dal.Columns) { c.Bytes("data", PageSize, &r.Data) },
})

// A ContentTally counts the blocks of one stripe of ids that the store holds.
type ContentTally struct {
	Stripe int64
	// Memory and Disk are of the tiers [InMemory] and [OnDisk].
	Memory, Disk Tally
}

// A Tally counts blocks and their bytes. On disk those are rounded up to whole pages.
type Tally struct {
	Blocks, Bytes int64
}

// Of returns the tally of a tier of the store.
func (t *ContentTally) Of(tier Tier) *Tally {
	if tier == InMemory {
		return &t.Memory
	}
	return &t.Disk
}

// Pages returns how many rows of [ContentPages] a block of some length takes.
func Pages(length int64) int64 { return (length + PageSize - 1) / PageSize }

// Tally returns what one block of some length counts for in the tier.
func (t Tier) Tally(length int64) Tally {
	if t == OnDisk {
		length = Pages(length) * PageSize
	}
	return Tally{Blocks: 1, Bytes: length}
}

// Plus returns the sum of two tallies.
func (t Tally) Plus(u Tally) Tally { return Tally{t.Blocks + u.Blocks, t.Bytes + u.Bytes} }

// ContentStripes is the most rows that [ContentTallies] has.
const ContentStripes = 64

// ContentTallies is striped so that namenodes seldom write the same row.
var ContentTallies = dal.NewTable(dal.TableSpec[int64, ContentTally]{
	ID:    41,
	Name:  "content_tallies",
	KeyOf: func(r *ContentTally) *int64 { return &r.Stripe },
	Key:   intKey("stripe"),
	Values: func(r *ContentTally, c *dal.Columns) {
		c.Int("memory_blocks", &r.Memory.Blocks)
		c.Int("memory_bytes", &r.Memory.Bytes)
		c.Int("disk_blocks", &r.Disk.Blocks)
		c.Int("disk_bytes", &r.Disk.Bytes)
	},
})

// A Move is a time at which to see whether a block is in the right tier. The block may
// have changed or gone by then.
type Move struct {
	DueAt   int64
	BlockID int64
	// Inward asks for the block to be taken into the store. Otherwise it is there, and is
	// to lose its replicas or to leave.
	Inward bool
}

// Moves is a queue, in order of time.
var Moves = dal.NewTable(dal.TableSpec[Move, Move]{
	ID:    42,
	Name:  "moves",
	KeyOf: func(m *Move) *Move { return m },
	Key: func(m *Move, c *dal.Columns) {
		c.Int("due_at", &m.DueAt)
		c.Int("block_id", &m.BlockID)
		c.Bool("inward", &m.Inward)
	},
	Values: func(*Move, *dal.Columns) {},
})
