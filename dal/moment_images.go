package dal

import (
	"fmt"
	"slices"
)

// A store without snapshots gets its moments by copy-on-write. Every batch that writes holds one
// row, the shutter, under a shared lock. A moment is opened by changing that row, so each batch
// comes wholly before it or knows of it. One that knows commits, along with its writes, an image of
// each row as it found it, unless that row has an image already. So a row was at the moment what
// its image says, and if it has none, what it is now.

// The widest key and row that an image can hold. Together they nearly fill one of NDB's rows.
const (
	maxImagedKey = 560
	maxImagedRow = 28_720
)

// A momentRow is the shutter, or the pulse of the moment's reader.
type momentRow struct {
	ID int64
	// Number counts the moments that have been opened or, in the pulse, the beats.
	Number int64
	// Reader is random, and 0 once the moment has ended.
	Reader int64
}

// The pulse has a row of its own so that no batch waits for a beat.
const (
	shutterID int64 = 1
	pulseID   int64 = 2
)

var momentTable = NewTable(TableSpec[int64, momentRow]{
	ID:    253,
	Name:  "moment",
	KeyOf: func(m *momentRow) *int64 { return &m.ID },
	Key:   func(id *int64, c *Columns) { c.Int("id", id) },
	Values: func(m *momentRow, c *Columns) {
		c.Int("number", &m.Number)
		c.Int("reader", &m.Reader)
	},
})

var shutterKey = momentTable.layout.EncodeKey(Value{Int: shutterID})

func (m momentRow) isOpen() bool { return m.Reader != 0 }

func (m momentRow) encode() Row {
	return momentTable.layout.EncodeRow(Value{Int: m.Number}, Value{Int: m.Reader})
}

func decodeShutter(row Row) (momentRow, error) {
	shutter := momentRow{ID: shutterID}
	if row != Missing && !decode(new(Columns), decodingRow, readRow(row), &shutter, momentTable.spec.Values) {
		return shutter, momentTable.layout.corrupt(row)
	}
	return shutter, nil
}

// An image is a row as it was at a moment, which may be [Missing].
type image struct{ Key, Row string }

var imageTable = NewTable(TableSpec[string, image]{
	ID:     254,
	Name:   "moment_images",
	KeyOf:  func(i *image) *string { return &i.Key },
	Key:    func(key *string, c *Columns) { c.Bytes("moment_and_key", intKeyLen+maxImagedKey+1, key) },
	Values: func(i *image, c *Columns) { c.Bytes("old_row", maxImagedRow, &i.Row) },
})

// imagesBelow sorts below the images of all keys that begin with prefix, and above those of lower keys.
func (m momentRow) imagesBelow(prefix Key) Key {
	return Key(appendKeyInt([]byte{imageTable.layout.ID}, m.Number)) + prefix
}

// imageKey ends in a zero byte, so that it is above [momentRow.imagesBelow] even for the key itself.
func (m momentRow) imageKey(key Key) Key { return m.imagesBelow(key) + "\x00" }

func (m momentRow) imageKeys(keys []Key) []Key {
	images := make([]Key, len(keys))
	for i, key := range keys {
		images[i] = m.imageKey(key)
	}
	return images
}

// imagedKey is the inverse of [momentRow.imageKey].
func imagedKey(key Key) Key { return key[TablePrefixLen+intKeyLen : len(key)-1] }

func imagedRow(row Row) (Row, error) {
	var i image
	if !decode(new(Columns), decodingRow, readRow(row), &i, imageTable.spec.Values) {
		return Missing, imageTable.layout.corrupt(row)
	}
	return Row(i.Row), nil
}

// withImages returns writes, and whatever else must commit with them for the sake of a moment.
func (l *lockedRows) withImages(writes []Write) ([]Write, error) {
	if l.shutter == Missing {
		// A missing row cannot be locked. If a moment has been opened since, this fails the commit.
		return append(writes, Write{Action: Insert, Key: shutterKey, Row: momentRow{}.encode()}), nil
	}
	shutter, err := decodeShutter(l.shutter)
	if err != nil || !shutter.isOpen() {
		return writes, err
	}
	if l.runner.Room() != nil {
		l.txn.Rollback()
		if err := endMoment(l.runner.ctx, l.runner.store, shutter); err != nil {
			return nil, err
		}
		return nil, fmt.Errorf("%w: a moment had to give way", ErrConflict)
	}

	var changed, unread []Key
	old := map[Key]Row{}
	for _, w := range writes {
		if isRunners(w.Key) {
			continue
		}
		changed = append(changed, w.Key)
		if locked, read := l.rows[w.Key]; read || w.Action == Insert {
			old[w.Key] = locked.row
		} else {
			unread = append(unread, w.Key)
		}
	}
	changed, unread = sortedSet(changed), sortedSet(unread)
	results, err := l.txn.Read(l.runner.ctx, appendKeySteps(appendKeySteps(nil, Exclusive, unread), Shared, shutter.imageKeys(changed))...)
	if err != nil {
		return nil, err
	}
	rows := rowsOf(results)
	for i, key := range unread {
		old[key] = rows[i]
	}
	for i, key := range changed {
		// Of two batches that both find no image, the second fails on the duplicate key.
		if rows[len(unread)+i] == Missing {
			writes = append(writes, Write{Action: Insert, Key: shutter.imageKey(key), Row: imageTable.layout.EncodeRow(Value{Bytes: string(old[key])})})
		}
	}
	return writes, nil
}

// isRunners reports whether a key is of a table of [Layouts].
func isRunners(key Key) bool {
	return slices.ContainsFunc(Layouts(), func(table *Layout) bool { return table.ID == key.Table() })
}

func rowsOf(results []Result) (rows []Row) {
	for _, result := range results {
		rows = append(rows, result.Rows...)
	}
	return rows
}
