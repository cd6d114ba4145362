package backup

import (
	"bytes"
	"cmp"
	"crypto/sha256"
	"encoding/binary"
	"encoding/hex"
	"encoding/json"
	"errors"
	"fmt"
	"hash"
	"hash/crc32"
	"io"
	"slices"
	"strings"

	"herdfs/dal"
	"herdfs/internal/sized"
)

// A Reader goes through a backup, and checks it on the way. It gives out nothing of a frame
// whose CRC is wrong, but only the end shows that the backup is whole. It holds one frame.
type Reader struct {
	// Summary is of what has been read so far.
	Summary Summary

	in      io.Reader
	crc     uint32
	sum     hash.Hash
	buffer  []byte
	section string
	// frameAt is where the latest frame begins.
	frameAt int64

	// table is nil between tables.
	table   *Table
	columns []Column
	// unread is the rest of a frame of rows.
	unread    []byte
	row, last []dal.Value
}

// NewReader reads the header.
func NewReader(in io.Reader) (*Reader, error) {
	r := &Reader{in: in, sum: sha256.New(), section: "its header"}
	start, err := r.take(len(magic) + 4)
	if !strings.HasPrefix(magic, string(start[:min(len(start), len(magic))])) {
		return nil, errors.New("the file is not a HerdFS backup, or its header is damaged")
	}
	if err != nil {
		return nil, err
	}
	if version := binary.BigEndian.Uint32(start[len(magic):]); version != formatVersion {
		return nil, fmt.Errorf("the backup's header gives the format %d, and this release of HerdFS reads only format %d", version, formatVersion)
	}
	r.account(start)
	_, payload, err := r.readFrame(headerFrame)
	if err != nil {
		return nil, err
	}
	if json.Unmarshal(payload, &r.Summary.Header) != nil || r.Summary.SchemaVersion < 1 {
		return nil, r.damaged("it does not say what the backup is of")
	}
	r.section = "the section after its header"
	return r, nil
}

// NextTable passes over the rest of a table, and returns the next. It returns nil, once, after it
// has found the backup whole.
func (r *Reader) NextTable() (*Table, error) {
	for r.table != nil {
		if _, err := r.NextRow(); err != nil {
			return nil, err
		}
	}
	sum := r.sum.Sum(nil)
	kind, payload, err := r.readFrame(tableFrame, endFrame)
	if err != nil {
		return nil, err
	}
	if kind == endFrame {
		return nil, r.end(payload, sum)
	}
	table := new(Table)
	if json.Unmarshal(payload, table) != nil {
		return nil, r.damaged("it describes no table")
	}
	if err := table.check(); err != nil {
		return nil, r.damaged(err.Error())
	}
	r.section = "the table " + table.Name
	if len(r.Summary.Tables) == maxTables || slices.ContainsFunc(r.Summary.Tables, func(c Count) bool { return c.Table == table.Name }) {
		return nil, r.damaged("that table has come before, or too many have")
	}
	r.table, r.columns, r.Summary.Tables = table, table.columns(), append(r.Summary.Tables, Count{Table: table.Name})
	r.row, r.last = make([]dal.Value, len(r.columns)), make([]dal.Value, len(r.columns))
	return table, nil
}

func (r *Reader) end(stated, sum []byte) error {
	r.section = "its end"
	if !bytes.Equal(stated, sum) {
		return r.damaged("the SHA-256 does not match")
	}
	r.frameAt = r.Summary.Bytes
	switch _, err := io.ReadFull(r.in, make([]byte, 1)); {
	case err == nil:
		return r.damaged("more bytes follow")
	case !errors.Is(err, io.EOF):
		return fmt.Errorf("read %s: %w", r.section, err)
	}
	r.Summary.SHA256 = hex.EncodeToString(r.sum.Sum(nil))
	return nil
}

// NextRow returns a value for each column, the key's first, or nil after a table's last row. The
// slice is valid until the next call.
func (r *Reader) NextRow() ([]dal.Value, error) {
	if r.table == nil {
		return nil, nil
	}
	count := &r.Summary.Tables[len(r.Summary.Tables)-1]
	for len(r.unread) == 0 {
		kind, payload, err := r.readFrame(rowsFrame, countFrame)
		switch {
		case err != nil:
			return nil, err
		case kind == rowsFrame:
			r.unread = payload
		case !bytes.Equal(payload, binary.BigEndian.AppendUint64(nil, uint64(count.Rows))):
			return nil, r.damaged(fmt.Sprintf("it has %d rows, and says otherwise", count.Rows))
		default:
			r.section, r.table = "the section after the table "+r.table.Name, nil
			return nil, nil
		}
	}
	r.row, r.last = r.last, r.row
	keyLen := len(r.table.Key)
	switch count.Rows++; {
	case !r.decodeRow():
		return nil, r.damaged(fmt.Sprintf("row %d does not fit the table's columns", count.Rows))
	case count.Rows > 1 && slices.CompareFunc(r.last[:keyLen], r.row[:keyLen], compareValues) >= 0:
		return nil, r.damaged(fmt.Sprintf("row %d is out of order", count.Rows))
	}
	return r.row, nil
}

func compareValues(a, b dal.Value) int {
	return cmp.Or(cmp.Compare(a.Int, b.Int), strings.Compare(a.Bytes, b.Bytes))
}

func (r *Reader) decodeRow() bool {
	for i, c := range r.columns {
		var n int
		if c.Type == intType {
			if r.row[i].Int, n = binary.Varint(r.unread); n <= 0 {
				return false
			}
		} else {
			length, prefix := binary.Uvarint(r.unread)
			if prefix <= 0 || length > uint64(len(r.unread)-prefix) {
				return false
			}
			n = prefix + int(length)
			r.row[i].Bytes = string(r.unread[prefix:n])
		}
		r.unread = r.unread[n:]
	}
	return true
}

// readFrame returns a frame of one of some kinds. Its payload is valid until the next.
func (r *Reader) readFrame(kinds ...byte) (kind byte, payload []byte, _ error) {
	r.frameAt = r.Summary.Bytes
	head, err := r.take(frameHeadLen)
	if err != nil {
		return 0, nil, err
	}
	kind, length := head[0], binary.BigEndian.Uint32(head[1:])
	if !slices.Contains(kinds, kind) || length > maxPayload {
		return 0, nil, r.damaged("what comes there is no frame that could")
	}
	r.account(head)
	body, err := r.take(int(length) + crcLen)
	if err != nil {
		return 0, nil, err
	}
	payload, crc := body[:length], body[length:]
	if r.account(payload); binary.BigEndian.Uint32(crc) != r.crc {
		return 0, nil, r.damaged("the checksum does not match")
	}
	r.sum.Write(crc)
	r.Summary.Bytes += crcLen
	return kind, payload, nil
}

// take returns the next n bytes, or as many as there are.
func (r *Reader) take(n int) (_ []byte, err error) {
	r.buffer, err = sized.Append(r.buffer[:0], r.in, n)
	switch {
	case err == io.ErrUnexpectedEOF: //nolint:errorlint // One that is wrapped is the failure of whatever feeds r.in.
		r.frameAt = r.Summary.Bytes + int64(len(r.buffer))
		err = r.damaged("it is cut short")
	case err != nil:
		err = fmt.Errorf("read %s: %w", r.section, err)
	}
	return r.buffer, err
}

// account is for bytes that the CRC covers.
func (r *Reader) account(b []byte) {
	r.crc = crc32.Update(r.crc, castagnoli, b)
	r.sum.Write(b)
	r.Summary.Bytes += int64(len(b))
}

func (r *Reader) damaged(how string) error {
	return fmt.Errorf("%w in %s, at byte %d: %s", ErrDamaged, r.section, r.frameAt, how)
}
