package backup

import (
	"crypto/sha256"
	"encoding/binary"
	"encoding/json"
	"hash"
	"hash/crc32"
	"io"

	"herdfs/dal"
)

// A Writer makes a backup, a frame at a time. After an error it writes no more, and every call
// returns that.
type Writer struct {
	out io.Writer
	err error
	crc uint32
	sum hash.Hash

	// columns is nil before the first table.
	columns []Column
	rows    uint64
	pending []byte
	frame   []byte
}

// NewWriter begins a backup.
func NewWriter(out io.Writer, header Header) *Writer {
	w := &Writer{out: out, sum: sha256.New()}
	start := binary.BigEndian.AppendUint32([]byte(magic), formatVersion)
	w.crc = crc32.Checksum(start, castagnoli)
	w.write(start)
	w.writeJSON(headerFrame, &header)
	return w
}

// BeginTable ends the table before it, if there is one.
func (w *Writer) BeginTable(table *Table) error {
	w.endTable()
	w.columns, w.rows = table.columns(), 0
	w.writeJSON(tableFrame, table)
	return w.err
}

// Row adds one with a value for each column, the key's first.
func (w *Writer) Row(values []dal.Value) error {
	for i, c := range w.columns {
		if c.Type == intType {
			w.pending = binary.AppendVarint(w.pending, values[i].Int)
		} else {
			w.pending = append(binary.AppendUvarint(w.pending, uint64(len(values[i].Bytes))), values[i].Bytes...)
		}
	}
	if w.rows++; len(w.pending) >= rowsPayload {
		w.flushRows()
	}
	return w.err
}

// End writes what makes the backup whole.
func (w *Writer) End() error {
	w.endTable()
	w.writeFrame(endFrame, w.sum.Sum(nil))
	return w.err
}

func (w *Writer) endTable() {
	if w.columns != nil {
		w.flushRows()
		w.writeFrame(countFrame, binary.BigEndian.AppendUint64(nil, w.rows))
	}
}

func (w *Writer) flushRows() {
	if len(w.pending) > 0 {
		w.writeFrame(rowsFrame, w.pending)
		w.pending = w.pending[:0]
	}
}

func (w *Writer) writeJSON(kind byte, v any) {
	payload, err := json.Marshal(v)
	if w.err == nil {
		w.err = err
	}
	w.writeFrame(kind, payload)
}

// writeFrame carries the CRC on from the last frame, so that none can be lost or moved unnoticed.
func (w *Writer) writeFrame(kind byte, payload []byte) {
	w.frame = append(binary.BigEndian.AppendUint32(append(w.frame[:0], kind), uint32(len(payload))), payload...)
	w.crc = crc32.Update(w.crc, castagnoli, w.frame)
	w.frame = binary.BigEndian.AppendUint32(w.frame, w.crc)
	w.write(w.frame)
}

func (w *Writer) write(b []byte) {
	if w.err == nil {
		w.sum.Write(b)
		_, w.err = w.out.Write(b)
	}
}
