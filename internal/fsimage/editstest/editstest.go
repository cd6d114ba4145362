// Package editstest makes segments of Apache's edit log, for tests.
package editstest

import (
	"encoding/binary"
	"hash/crc32"
)

// Some of the operations.
const (
	Mkdir  byte = 3
	NewKey byte = 21
	End    byte = 23
	Start  byte = 24
)

// Segment returns a log of operations without bodies, numbered from first.
func Segment(first int64, ops ...byte) []byte {
	log := []byte{0xff, 0xff, 0xff, 0xbd, 0, 0, 0, 0} // layout -67, and no flags
	for i, op := range ops {
		b := binary.BigEndian.AppendUint64([]byte{op, 0, 0, 0, 12}, uint64(first+int64(i)))
		log = binary.BigEndian.AppendUint32(append(log, b...), crc32.ChecksumIEEE(b))
	}
	return log
}
