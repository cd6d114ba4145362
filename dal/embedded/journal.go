package embedded

import (
	"encoding/binary"
	"fmt"
	"slices"

	"github.com/cockroachdb/pebble/v2"

	"herdfs/dal"
	"herdfs/internal/fields"
)

const (
	// journalTable is the one table ID that belongs to the store itself.
	journalTable = 251
	journalSlots = 256
	// maxRecordBytes is the size of the largest commit that goes by way of the journal.
	maxRecordBytes = 64 << 10
	// maxBacklog is how many changed rows gather before they are put in place.
	maxBacklog = 2048
)

// A journal keeps each recent commit as one value in Pebble.
//
// To insert a row into Pebble's memtable is to miss the processor's cache a dozen times. But a
// row that is written twice within a moment need go in only once, one that is deleted again need
// not at all, and neighbours that go in together share their misses. So rows wait in a [backlog],
// and are then *settled*: written to their own keys, in a batch that also starts a new generation.
//
// The key [journalTable] holds the present generation, and is missing for generation 0. That byte
// and a slot's hold a record: its generation, then the key and row of each write, with no row for
// a delete. Keys and rows follow their lengths. Numbers are big-endian, of eight bytes for a
// generation and four for a length. Slots are used from 0 up, so the first that
// is of another generation ends the journal.
type journal struct {
	generation uint64
	used       int
	buf        []byte
}

var generationKey = dal.Key([]byte{journalTable})

func slotKey(slot int) dal.Key { return dal.Key([]byte{journalTable, byte(slot)}) }

// readJournal also returns the effect of its commits.
func readJournal(db pebble.Reader) (*journal, *backlog, error) {
	j, b := new(journal), newBacklog()
	generation, _, err := readRecord(db, generationKey)
	if generation != nil {
		j.generation = *generation
	}
	for ; err == nil && j.used < journalSlots; j.used++ {
		var writes []dal.Write
		if generation, writes, err = readRecord(db, slotKey(j.used)); generation == nil || *generation != j.generation {
			break
		}
		for _, w := range writes {
			b.add(w)
		}
	}
	return j, b, err
}

// readRecord returns no generation if the key is missing.
func readRecord(db pebble.Reader, key dal.Key) (generation *uint64, writes []dal.Write, _ error) {
	value, err := load(db, key)
	if value == dal.Missing {
		return nil, nil, err
	}
	c := fields.Cursor{Rest: []byte(value)}
	number := uint64(c.Number(4))<<32 | uint64(c.Number(4))
	for len(c.Rest) > 0 {
		writes = append(writes, dal.Write{Action: dal.Replace, Key: dal.Key(c.Counted(4)), Row: dal.Row(c.Counted(4))})
	}
	if c.Short || slices.ContainsFunc(writes, func(w dal.Write) bool { return w.Key == "" }) {
		return nil, nil, fmt.Errorf("%w: the journal's key %q holds %.100q", dal.ErrCorrupt, key, value)
	}
	return &number, writes, nil
}

// record adds writes to batch as the next record, which [journal.advance] must follow once
// the batch has been applied.
func (j *journal) record(batch *pebble.Batch, writes []dal.Write) error {
	j.buf = binary.BigEndian.AppendUint64(j.buf[:0], j.generation)
	for _, w := range writes {
		j.buf = append(binary.BigEndian.AppendUint32(j.buf, uint32(len(w.Key))), w.Key...)
		j.buf = append(binary.BigEndian.AppendUint32(j.buf, uint32(len(w.Row))), w.Row...)
	}
	return batch.Set([]byte(slotKey(j.used)), j.buf, nil)
}

func (j *journal) advance() { j.used++ }

// retire adds to batch what voids every record, which [journal.restart] must follow.
func (j *journal) retire(batch *pebble.Batch) error {
	return batch.Set([]byte(generationKey), binary.BigEndian.AppendUint64(nil, j.generation+1), nil)
}

func (j *journal) restart() { j.generation, j.used = j.generation+1, 0 }
