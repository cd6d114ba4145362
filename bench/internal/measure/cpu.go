package measure

import (
	"fmt"
	"os"
	"path/filepath"
	"strconv"
	"strings"
	"time"
)

const (
	// tick is the unit of CPU time in /proc, whatever the kernel's own rate.
	tick = 10 * time.Millisecond

	// A server is quiet in a window if it uses no more than quietCPU in it.
	window   = 100 * time.Millisecond
	quietCPU = 3 * tick
	maxDrain = 10 * time.Second
)

// A CPUClock reads the CPU time that something has used so far.
type CPUClock func() (time.Duration, error)

// Processes returns the clock of some processes' user and system time together.
func Processes(pids ...int) CPUClock {
	return func() (total time.Duration, _ error) {
		for _, pid := range pids {
			stat, err := os.ReadFile(fmt.Sprintf("/proc/%d/stat", pid))
			if err != nil {
				return 0, fmt.Errorf("read CPU time: %w", err)
			}
			used, err := parseStat(string(stat))
			if err != nil {
				return 0, err
			}
			total += used
		}
		return total, nil
	}
}

// Compilers returns the clock of the threads in which some JVMs compile. Other processes have
// none. The JVMs must keep those threads, by -XX:-UseDynamicNumberOfCompilerThreads.
func Compilers(pids ...int) CPUClock {
	return func() (total time.Duration, _ error) {
		for _, pid := range pids {
			threads, _ := filepath.Glob(fmt.Sprintf("/proc/%d/task/*/stat", pid)) // The pattern is sound.
			for _, file := range threads {
				// Any other thread may have ended by now.
				if stat, err := os.ReadFile(file); err == nil && strings.Contains(string(stat), " CompilerThre") {
					used, err := parseStat(string(stat))
					if err != nil {
						return 0, err
					}
					total += used
				}
			}
		}
		return total, nil
	}
}

// Sum returns the clock of several things together.
func Sum(clocks ...CPUClock) CPUClock {
	return func() (total time.Duration, _ error) {
		for _, clock := range clocks {
			used, err := clock()
			if err != nil {
				return 0, err
			}
			total += used
		}
		return total, nil
	}
}

// parseStat reads the CPU time in a line of /proc/PID/stat.
func parseStat(stat string) (used time.Duration, _ error) {
	// Fields are counted from the end of the command's name, which may hold anything.
	const utime, stime = 11, 12
	fields := strings.Fields(stat[strings.LastIndexByte(stat, ')')+1:])
	if len(fields) <= stime {
		return 0, fmt.Errorf("no CPU time in %q", stat)
	}
	for _, field := range []string{fields[utime], fields[stime]} {
		ticks, err := strconv.Atoi(field)
		if err != nil {
			return 0, fmt.Errorf("no CPU time in %q: %w", stat, err)
		}
		used += time.Duration(ticks) * tick
	}
	return used, nil
}

// AwaitQuiet waits, for at most maxDrain, until a server has finished its
// background work. It returns for how long the server was busy, and its clock.
func AwaitQuiet(clock CPUClock) (busy, now time.Duration, err error) {
	now, err = clock()
	for start := time.Now(); err == nil && busy < maxDrain; busy = time.Since(start) {
		before := now
		time.Sleep(window)
		if now, err = clock(); now-before <= quietCPU {
			break
		}
	}
	return busy, now, err
}
