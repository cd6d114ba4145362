//go:build !linux

package slots

import (
	"errors"
	"os"
)

// newSegmentFile returns a file that is in no directory.
func newSegmentFile() (*os.File, error) {
	file, err := os.CreateTemp("", "herdfs-short-circuit-")
	if err != nil {
		return nil, err
	}
	_, err = file.Write(make([]byte, segmentSize)) // A hole could fault on a full disk.
	if err := errors.Join(err, os.Remove(file.Name())); err != nil {
		return nil, errors.Join(err, file.Close())
	}
	return file, nil
}
