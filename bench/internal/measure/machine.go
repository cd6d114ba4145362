package measure

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"time"

	"golang.org/x/sys/unix"
)

// Machine is what the cores and one disk have done since the machine started.
type Machine struct {
	// Idle is the time for which the cores had nothing to run, added up.
	Idle time.Duration
	// DiskBusy is the time for which the disk had work, and DiskBytes what it has read and written.
	DiskBusy  time.Duration
	DiskBytes int64
}

// ReadMachine reads the counters of the cores, and of the disk that holds dir. The latter are zero
// if dir is on no block device.
func ReadMachine(dir string) (Machine, error) {
	var stat unix.Stat_t
	if err := unix.Stat(dir, &stat); err != nil {
		return Machine{}, &fs.PathError{Op: "stat", Path: dir, Err: err}
	}
	device := uint64(stat.Dev) //nolint:unconvert // Its type differs between systems.
	disk, diskErr := os.ReadFile(fmt.Sprintf("/sys/dev/block/%d:%d/stat", unix.Major(device), unix.Minor(device)))
	if errors.Is(diskErr, fs.ErrNotExist) {
		diskErr = nil
	}
	cores, err := os.ReadFile("/proc/stat")
	if err := errors.Join(err, diskErr); err != nil {
		return Machine{}, err
	}
	return parseMachine(string(cores), string(disk))
}

func parseMachine(cores, disk string) (m Machine, _ error) {
	const sector = 512
	var skip, idle, waiting, read, written, busy int64
	if _, err := fmt.Sscanf(cores, "cpu %d %d %d %d %d", &skip, &skip, &skip, &idle, &waiting); err != nil {
		return m, fmt.Errorf("read the cores' idle time: %w", err)
	}
	if disk != "" {
		if _, err := fmt.Sscan(disk, &skip, &skip, &read, &skip, &skip, &skip, &written, &skip, &skip, &busy); err != nil {
			return m, fmt.Errorf("read the disk's counters: %w", err)
		}
	}
	return Machine{Idle: time.Duration(idle+waiting) * tick, DiskBusy: time.Duration(busy) * time.Millisecond, DiskBytes: (read + written) * sector}, nil
}
