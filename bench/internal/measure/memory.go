package measure

import (
	"fmt"
	"os"
	"strings"
)

// PeakResident returns the most bytes that a process has had resident so far.
func PeakResident(pid int) (int64, error) {
	status, err := os.ReadFile(fmt.Sprintf("/proc/%d/status", pid))
	if err != nil {
		return 0, fmt.Errorf("read the peak memory: %w", err)
	}
	_, figure, _ := strings.Cut(string(status), "\nVmHWM:")
	var kib int64
	if _, err := fmt.Sscanf(figure, "%d kB", &kib); err != nil {
		return 0, fmt.Errorf("no peak memory in the status of process %d: %w", pid, err)
	}
	return kib << 10, nil
}
