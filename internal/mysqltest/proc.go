package mysqltest

import (
	"fmt"
	"os"
	"slices"
	"strconv"
	"strings"
)

// localPIDs returns pid alone if a process on this machine has that ID and one
// of the names, and otherwise nothing.
func localPIDs(pid int, names ...string) []int {
	name, err := os.ReadFile(fmt.Sprintf("/proc/%d/comm", pid))
	if err != nil || !slices.Contains(names, strings.TrimSpace(string(name))) {
		return nil
	}
	return []int{pid}
}

// readPID returns the ID in a PID file, or 0.
func readPID(path string) int {
	text, _ := os.ReadFile(path)
	return parsePID(string(text))
}

// parsePID returns 0 for what is not a number.
func parsePID(text string) int {
	pid, _ := strconv.Atoi(strings.TrimSpace(text))
	return pid
}
