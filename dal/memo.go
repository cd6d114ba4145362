package dal

import (
	"encoding/binary"
	"hash/maphash"
	"slices"
	"unsafe"
)

// A Recaller is a [Snapshot] that can keep what has been worked out from its rows. To keep a
// name, value or key past a call, it must copy it.
type Recaller interface {
	// Remember keeps value under name until one of the rows at from changes, or for less
	// long. Those have just been read, and were found.
	Remember(name Key, value Row, from []Key)
	// Recall returns what is kept under name, or [Missing].
	Recall(name Key) Row
}

// A Memo spares operations from working out the same thing from the same rows, where the store's
// snapshots are [Recaller]s. Elsewhere the work is done every time. A T holds both the
// question and the answer.
type Memo[T any] struct {
	// Name appends all that the answer depends on besides rows, in a way that no other memo does.
	Name func(*T, []byte) []byte
	// Answer visits the answer, as a table's function does a row.
	Answer func(*T, *Columns)
	// Work works it out, and reports whether it is one to keep. It is kept only if Work has
	// written nothing, and has found all its rows by [Table.Get] or [Table.GetInto].
	Work func(*T) (keep bool, _ error)
}

// Fill sets the answer in v, and reports whether it has done so without [Memo.Work].
func (m *Memo[T]) Fill(tx *Tx, v *T) (recalled bool, err error) {
	if tx.recaller == nil || tx.trail.open || len(tx.writes.writes) > 0 {
		_, err = m.Work(v)
		return false, err
	}
	t := &tx.trail
	t.name = m.Name(v, t.name[:0])
	name := borrow[Key](t.name)
	// What is kept is the fingerprints of the rows' keys, and then the answer.
	if kept := (rowReader{text: string(tx.recaller.Recall(name))}); kept.left() > 0 {
		if rows := kept.bytes(); tx.batch == nil || !tx.batch.changed.hasAny(rows) {
			decode(&tx.columns, decodingRow, kept, v, m.Answer)
			return true, nil
		}
	}

	t.begin()
	keep, err := m.Work(v)
	if t.open = false; keep && err == nil && tx.trailIsCommitted() {
		c := &tx.columns
		c.mode, c.buf, c.err = encodingRow, appendRowBytes(c.buf[:0], borrow[string](t.fingerprints)), nil
		if m.Answer(v, c); c.err == nil {
			tx.recaller.Remember(name, borrow[Row](c.buf), t.keys)
		}
	}
	return false, err
}

// borrow returns b's bytes without a copy, for as long as they stay unchanged.
func borrow[S ~string](b []byte) S { return S(unsafe.String(unsafe.SliceData(b), len(b))) }

// A trail is the rows that a [Memo]'s work has read.
type trail struct {
	open bool
	// lost means that the work has done more than find rows by key.
	lost bool
	// The bytes of keys are in text.
	keys                     []Key
	name, text, fingerprints []byte
}

func (t *trail) begin() {
	t.open, t.lost, t.keys, t.text, t.fingerprints = true, false, t.keys[:0], t.text[:0], t.fingerprints[:0]
}

func (t *trail) add(key Key, row Row) {
	t.text = append(t.text, key...)
	t.keys = append(t.keys, borrow[Key](t.text[len(t.text)-len(key):]))
	t.fingerprints = binary.LittleEndian.AppendUint16(t.fingerprints, fingerprint(key))
	t.lost = t.lost || row == Missing
}

// trailIsCommitted reports whether the rows of the trail were all the snapshot's own.
func (tx *Tx) trailIsCommitted() bool {
	pending := func(key Key) bool {
		_, written := tx.batch.state.writes.find(key)
		return written
	}
	return !tx.trail.lost && (tx.batch == nil || !slices.ContainsFunc(tx.trail.keys, pending))
}

// fingerprints is how many there are. A full batch then takes about one key in thirty for changed.
const fingerprints = 1 << 14

var fingerprintSeed = maphash.MakeSeed()

func fingerprint(key Key) uint16 {
	return uint16(maphash.String(fingerprintSeed, string(key)) % fingerprints)
}

// changedRows is the fingerprints of the rows that a batch has overwritten or deleted. The
// store does not know of that yet, and still recalls what rests on them.
type changedRows [fingerprints / 64]uint64

func (c *changedRows) note(writes *writeSet) {
	for i := range writes.writes {
		if w := &writes.writes[i]; w.Action != Insert {
			f := fingerprint(w.Key)
			c[f/64] |= 1 << (f % 64)
		}
	}
}

func (c *changedRows) hasAny(list string) bool {
	for ; list != ""; list = list[2:] {
		if f := uint16(list[0]) | uint16(list[1])<<8; c[f/64]&(1<<(f%64)) != 0 {
			return true
		}
	}
	return false
}
