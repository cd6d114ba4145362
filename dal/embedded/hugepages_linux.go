package embedded

import (
	"os"
	"unsafe"

	"golang.org/x/sys/unix"
)

// preferHugePages asks the kernel to back memory with huge pages. Lookups jump
// all over a cache, and with small pages each also misses the TLB.
func preferHugePages[T any](memory []T) {
	bytes := unsafe.Slice((*byte)(unsafe.Pointer(unsafe.SliceData(memory))), uintptr(len(memory))*unsafe.Sizeof(memory[0]))
	if len(bytes) >= 2<<20 {
		// An allocation this large starts on a page. The advice may go unheeded.
		_ = unix.Madvise(bytes[:len(bytes)&^(os.Getpagesize()-1)], unix.MADV_HUGEPAGE)
	}
}
