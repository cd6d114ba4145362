package dal

import (
	"context"
	"math"
	"strings"
)

const (
	// slotBytes is near the most that NDB allows in a row. Such a row has a page to
	// itself, and only a whole page can pass from one table to another.
	slotBytes = 28_000
	// chunkSlots spreads a chunk over the database's partitions.
	chunkSlots = 16
	chunkBytes = chunkSlots * slotBytes
)

// A paddingKey names one of a chunk's rows. Chunks count from 1. Slot 0 is empty,
// so that they can be counted without reading the padding.
type paddingKey struct{ Slot, Chunk int64 }

var (
	// baseKey has a row from the first use of the table on. Whoever changes the table
	// locks it.
	baseKey = paddingKey{Chunk: -1}
	// sealKey has a row except in a shortage, which a full database can therefore
	// record.
	sealKey = paddingKey{Chunk: 0}
)

type paddingRow struct {
	paddingKey
	Padding string
}

var paddingTable = NewTable(TableSpec[paddingKey, paddingRow]{
	ID:    math.MaxUint8,
	Name:  "reserve",
	KeyOf: func(p *paddingRow) *paddingKey { return &p.paddingKey },
	Key: func(k *paddingKey, c *Columns) {
		c.Int("slot", &k.Slot)
		c.Int("chunk", &k.Chunk)
	},
	Values: func(p *paddingRow, c *Columns) { c.Bytes("padding", slotBytes, &p.Padding) },
})

func (k paddingKey) encode() Key {
	return paddingTable.layout.EncodeKey(Value{Int: k.Slot}, Value{Int: k.Chunk})
}

// sealBroken reports whether a shortage is on record.
func sealBroken(tx *Tx) (bool, error) {
	// Read together, the seal could be from before the two were made and the base from after.
	if base, err := paddingTable.Get(tx, baseKey); base == nil {
		return false, err
	}
	seal, err := paddingTable.Get(tx, sealKey)
	return seal == nil && err == nil, err
}

// padding is the state of the table under its lock, and the writes that change it.
type padding struct {
	founded, sealed bool
	chunks          int64
	writes          []Write
}

// changePadding commits what change does. The commit carries no marker, so one that
// only removes rows needs no room.
func changePadding(ctx context.Context, store Store, change func(*padding)) error {
	txn, err := store.Begin(ctx)
	if err != nil {
		return err
	}
	defer txn.Rollback()
	slotZero := Range{Prefix: baseKey.encode()[:PartitionPrefixLen], After: baseKey.encode(), Limit: math.MaxInt32}
	results, err := txn.Read(ctx, Step{Lock: Exclusive, Keys: []Key{baseKey.encode()}}, Step{Lock: Shared, Range: slotZero})
	if err != nil {
		return err
	}
	var p padding
	if p.founded = results[0].Rows[0] != Missing; p.founded {
		entries := results[1].Entries
		if p.sealed = len(entries) > 0 && entries[0].Key == sealKey.encode(); p.sealed {
			entries = entries[1:]
		}
		p.chunks = int64(len(entries))
	}
	change(&p)
	return txn.Commit(ctx, p.writes)
}

func (p *padding) found() {
	p.insert(baseKey, "")
	p.seal()
}

func (p *padding) seal()   { p.insert(sealKey, "") }
func (p *padding) unseal() { p.delete(sealKey) }

func (p *padding) grow() {
	p.chunks++
	p.insert(paddingKey{0, p.chunks}, "")
	content := strings.Repeat("x", slotBytes)
	for slot := range int64(chunkSlots) {
		p.insert(paddingKey{1 + slot, p.chunks}, content)
	}
}

func (p *padding) shrink() {
	for slot := range int64(1 + chunkSlots) {
		p.delete(paddingKey{slot, p.chunks})
	}
	p.chunks--
}

func (p *padding) insert(key paddingKey, content string) {
	p.writes = append(p.writes, Write{Action: Insert, Key: key.encode(), Row: paddingTable.layout.EncodeRow(Value{Bytes: content})})
}

func (p *padding) delete(key paddingKey) {
	p.writes = append(p.writes, Write{Action: Delete, Key: key.encode()})
}
