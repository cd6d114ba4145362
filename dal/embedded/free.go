package embedded

import (
	"fmt"

	"herdfs/dal"
)

// workingRoom is the disk space that Pebble may take at any moment, whatever is
// being written: for a new log, a flush and a compaction.
const workingRoom = 256 << 20

var _ dal.Gauge = (*Store)(nil)

// Free implements [dal.Gauge]. It leaves out 256 MiB, which the store needs to
// rearrange its files.
func (s *Store) Free() (int64, error) {
	usage, err := s.fs.GetDiskUsage(s.dir)
	if err != nil {
		return 0, fmt.Errorf("measure the free space in %q: %w", s.dir, err)
	}
	return int64(usage.AvailBytes) - workingRoom, nil
}
