package importer

import (
	"encoding/binary"

	"herdfs/dal"
	"herdfs/ndbschema"
)

// A node is an inode, with those of its rows that cannot be finished until the tree is known.
//
// Its record is the inode's row, and for a directory its guard's and perhaps its quota's, each
// as a field.
type node struct {
	inode ndbschema.Inode
	guard ndbschema.Directory
	quota ndbschema.Quota
}

func (n *node) appendRecord(record []byte, c *dal.Columns) (_ []byte, err error) {
	record, err = appendRow(record, c, ndbschema.Inodes, &n.inode)
	if err == nil && n.inode.IsDir() {
		record, err = appendRow(record, c, ndbschema.Directories, &n.guard)
	}
	if err == nil && n.inode.Has(ndbschema.HasQuota) {
		record, err = appendRow(record, c, ndbschema.Quotas, &n.quota)
	}
	return record, err
}

func (n *node) decode(c *dal.Columns, key, record []byte) error {
	row, record := cutField(record)
	err := ndbschema.Inodes.Decode(c, dal.Entry{Key: dal.Key(key), Row: dal.Row(row)}, &n.inode)
	if err == nil && n.inode.IsDir() {
		row, record = cutField(record)
		err = decodeRow(c, ndbschema.Directories, n.inode.ID, row, &n.guard)
	}
	if err == nil && n.inode.Has(ndbschema.HasQuota) {
		row, _ = cutField(record)
		err = decodeRow(c, ndbschema.Quotas, n.inode.ID, row, &n.quota)
	}
	return err
}

func appendRow[K, R any](record []byte, c *dal.Columns, table *dal.Table[K, R], r *R) ([]byte, error) {
	_, row, err := table.Encode(c, r)
	return appendField(record, row), err
}

func decodeRow[R any](c *dal.Columns, table *dal.Table[int64, R], id int64, row []byte, r *R) error {
	return table.Decode(c, dal.Entry{Key: table.Layout().EncodeKey(dal.Value{Int: id}), Row: dal.Row(row)}, r)
}

// appendField appends some bytes behind their length.
func appendField[T ~string | ~[]byte](record []byte, field T) []byte {
	return append(binary.AppendUvarint(record, uint64(len(field))), field...)
}

func cutField(record []byte) (field, rest []byte) {
	length, n := binary.Uvarint(record)
	return record[n:][:length], record[n:][length:]
}
