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
	journalBanks = 2
	journalSlots = 256
	// maxRecordBytes is the size of the largest commit that goes by way of the journal.
	maxRecordBytes = 64 << 10
	// maxBacklog is how many changed rows gather before they are put in place.
	maxBacklog = 16384
)

// A journal keeps each recent commit as one value in Pebble.
//
// To insert a row into Pebble's memtable is to miss the processor's cache a dozen times. But a
// row that is written twice within a moment need go in only once, one that is deleted again need
// not at all, and neighbours that go in together share their misses. So rows wait in a [backlog]
// for a [settlement]. That takes one generation of commits, while the next fills the other bank.
//
// The key [journalTable] holds the oldest generation that is not settled, and is missing for
// generation 0. That byte and a slot's, followed in bank 1 by a 1, hold a record: its generation,
// then the key and row of each write, with no row for a delete. Keys and rows follow their lengths.
// Numbers are big-endian, of eight bytes for a generation and four for a length. A generation uses
// one bank's slots from 0 up, so the first that is of another generation ends it.
type journal struct {
	oldest uint64
	// generation has used so many slots of a bank.
	generation uint64
	bank, used int
	buf        []byte
}

var oldestKey = dal.Key([]byte{journalTable})

func slotKey(bank, slot int) dal.Key { return dal.Key([]byte{journalTable, byte(slot), 1}[:2+bank]) }

// readJournal also returns the effect of its commits.
func readJournal(db pebble.Reader) (*journal, *backlog, error) {
	j, b := new(journal), newBacklog()
	oldest, _, err := readRecord(db, oldestKey)
	if err != nil {
		return nil, nil, err
	}
	if oldest != nil {
		j.oldest, j.generation = *oldest, *oldest
	}
	for age := range uint64(journalBanks) {
		for bank := range journalBanks {
			switch used, err := replay(db, j.oldest+age, bank, b); {
			case err != nil:
				return nil, nil, err
			case used > 0 && j.used > 0 && j.generation == j.oldest+age:
				return nil, nil, fmt.Errorf("%w: both of the journal's banks hold generation %d", dal.ErrCorrupt, j.generation)
			case used > 0:
				j.generation, j.bank, j.used = j.oldest+age, bank, used
			}
		}
	}
	return j, b, nil
}

// replay adds to b the records that a bank has of a generation, and counts them.
func replay(db pebble.Reader, generation uint64, bank int, b *backlog) (used int, _ error) {
	for ; used < journalSlots; used++ {
		found, writes, err := readRecord(db, slotKey(bank, used))
		if found == nil || *found != generation {
			return used, err
		}
		b.addAll(writes)
	}
	return used, nil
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
	return batch.Set([]byte(slotKey(j.bank, j.used)), j.buf, nil)
}

func (j *journal) advance() { j.used++ }

func (j *journal) startGeneration() {
	j.generation, j.bank, j.used = j.generation+1, (j.bank+1)%journalBanks, 0
}

// hasFreeBank reports whether the present generation's records would overwrite only settled ones.
// They might not if the journal had two generations when it was read.
func (j *journal) hasFreeBank() bool { return j.generation-j.oldest < journalBanks }

// retireBefore adds to batch what voids the records of all earlier generations.
func retireBefore(batch *pebble.Batch, generation uint64) error {
	return batch.Set([]byte(oldestKey), binary.BigEndian.AppendUint64(nil, generation), nil)
}
