package fsimage

import (
	"context"
	"encoding/binary"
	"errors"
	"fmt"
	"hash/crc32"
	"os"
	"path/filepath"
	"regexp"
	"strconv"
)

var segmentName = regexp.MustCompile(`^edits_(?:inprogress_(\d{1,19})|(\d{1,19})-(\d{1,19}))$`)

// The operations that leave the namespace as it was. A new key matters only to later tokens.
const (
	opNewKey       = 21
	opEndSegment   = 23
	opStartSegment = 24
	// opPadding fills the room that is set aside at the end of an open segment.
	opPadding = 0xff
)

// A Segment is a file of the edit log, as far as it is newer than an image.
type Segment struct {
	File string
	// First and Last are its transactions. Last is below First if it has none yet.
	First, Last int64
	// Changes counts those after the image that alter the namespace or its tokens.
	Changes int64
}

// ReadEdits returns, in order, the segments that may have transactions after the given one. The
// directory is a namenode's or a journal node's, or the folder "current" of either.
func ReadEdits(ctx context.Context, dir string, after int64) ([]Segment, error) {
	dir = currentOf(dir)
	entries, err := os.ReadDir(dir)
	if err != nil {
		return nil, err
	}
	var segments []Segment
	for _, entry := range entries { // sorted, so that open segments come last
		match := segmentName.FindStringSubmatch(entry.Name())
		if match == nil {
			continue
		}
		// A number that is too large comes out as the greatest, and then matches no transaction.
		first, _ := strconv.ParseInt(match[1]+match[2], 10, 64)
		last, _ := strconv.ParseInt(match[3], 10, 64)
		closed := match[3] != ""
		if closed && last <= after {
			continue
		}
		s := Segment{File: filepath.Join(dir, entry.Name()), First: first, Last: first - 1}
		err := s.scan(ctx, after)
		if err == nil && closed && s.Last != last {
			err = errCutShort
		}
		if err != nil {
			return nil, fmt.Errorf("edit log %s: transaction %d: %w", s.File, s.Last+1, err)
		}
		if s.Last > after || s.First > after {
			segments = append(segments, s)
		}
	}
	return segments, nil
}

func (s *Segment) scan(ctx context.Context, after int64) error {
	file, err := os.Open(s.File)
	if err != nil {
		return err
	}
	defer func() { _ = file.Close() }() // it was only read
	w := newWindow(file, firstBuffer)
	if !w.more() {
		return nil
	}
	const headerBytes = 8 // the layout version, and no flags
	if _, err := w.take(headerBytes); err != nil {
		return err
	}
	for w.more() {
		if err := ctx.Err(); err != nil {
			return err
		}
		if w.fill(1) && w.unread[0] == opPadding {
			return skipPadding(w)
		}
		op, txID, err := readTransaction(w)
		if err != nil {
			return err
		}
		if txID != s.Last+1 {
			return fmt.Errorf("transaction %d is in its place", txID)
		}
		if s.Last = txID; txID > after && op != opStartSegment && op != opEndSegment && op != opNewKey {
			s.Changes++
		}
	}
	return nil
}

// readTransaction reads an operation, a length, a number, a body and a CRC of all those.
func readTransaction(w *window) (op byte, txID int64, _ error) {
	const opBytes, numberBytes, crcBytes = 1, 8, 4
	if !w.fill(opBytes + lengthBytes) {
		return 0, 0, w.shortfall()
	}
	length := binary.BigEndian.Uint32(w.unread[opBytes:]) // counts itself, but not the CRC
	if length < lengthBytes+numberBytes || length > maxRecord {
		return 0, 0, fmt.Errorf("it claims to have %d bytes", length)
	}
	b, err := w.take(opBytes + int(length) + crcBytes)
	if err != nil {
		return 0, 0, err
	}
	if end := len(b) - crcBytes; crc32.ChecksumIEEE(b[:end]) != binary.BigEndian.Uint32(b[end:]) {
		return 0, 0, errors.New("its checksum is wrong")
	}
	return b[0], int64(binary.BigEndian.Uint64(b[opBytes+lengthBytes:])), nil
}

// skipPadding makes sure that no transaction hides behind what looks like the end.
func skipPadding(w *window) error {
	for w.more() {
		b, err := w.take(max(1, len(w.unread)))
		if err != nil {
			return err
		}
		for _, c := range b {
			if c != opPadding && c != 0 {
				return errors.New("the log seems to end here, but more follows")
			}
		}
	}
	return nil
}
