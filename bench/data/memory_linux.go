package main

import (
	"os"

	"golang.org/x/sys/unix"
)

// touchMemory uses so many bytes of memory, and frees them. A virtual machine may have given its
// free memory back to its host, and whichever system was first to cache files there would pay.
func touchMemory(size int) error {
	memory, err := unix.Mmap(-1, 0, size, unix.PROT_READ|unix.PROT_WRITE, unix.MAP_ANON|unix.MAP_PRIVATE)
	if err != nil {
		return os.NewSyscallError("mmap", err)
	}
	_ = unix.Madvise(memory, unix.MADV_HUGEPAGE) // It only saves time.
	for i := 0; i < size; i += os.Getpagesize() {
		memory[i] = 1
	}
	return os.NewSyscallError("munmap", unix.Munmap(memory))
}
