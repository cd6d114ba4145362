package main

import (
	"errors"
	"os"
	"runtime"
	"strconv"
	"time"

	"golang.org/x/sys/unix"
)

// shortSlice is the least that Linux allows.
const shortSlice = 100 * time.Microsecond

// apart gives the processes that start starts half of the cores, and then this process and its
// later children the rest. On shared cores a flood would queue in its own generator, and the
// light user would be timing the kernel's scheduler.
func apart(start func() error) error {
	var all, servers, clients unix.CPUSet
	if err := unix.SchedGetaffinity(0, &all); err != nil {
		return err
	}
	if all.Count() < 2 {
		return errors.New("the namenodes and the clients need a core each; or give -apart=false")
	}
	for cpu := 0; servers.Count()+clients.Count() < all.Count(); cpu++ {
		if all.IsSet(cpu) && servers.Count() < all.Count()/2 {
			servers.Set(cpu)
		} else if all.IsSet(cpu) {
			clients.Set(cpu)
		}
	}
	if err := eachThread(func(id int) error { return unix.SchedSetaffinity(id, &servers) }); err != nil {
		return err
	}
	if err := start(); err != nil {
		return err
	}
	runtime.GOMAXPROCS(clients.Count())
	return eachThread(func(id int) error { return unix.SchedSetaffinity(id, &clients) })
}

// wakePromptly asks for short time slices. Since Linux 6.12, this process then need not wait
// for the end of the flood's.
func wakePromptly() error {
	return eachThread(func(id int) error {
		attr, err := unix.SchedGetAttr(id, 0)
		if err != nil {
			return err
		}
		attr.Runtime = uint64(shortSlice)
		return unix.SchedSetAttr(id, attr, 0)
	})
}

// eachThread makes two passes, for a thread that was born during the first.
func eachThread(set func(id int) error) error {
	for range 2 {
		threads, err := os.ReadDir("/proc/self/task")
		if err != nil {
			return err
		}
		for _, thread := range threads {
			id, err := strconv.Atoi(thread.Name())
			if err == nil {
				err = set(id)
			}
			if err != nil && !errors.Is(err, unix.ESRCH) {
				return err
			}
		}
	}
	return nil
}
