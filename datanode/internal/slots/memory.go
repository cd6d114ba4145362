package slots

import (
	"errors"
	"os"
	"runtime/debug"
	"sync/atomic"
	"unsafe"

	"golang.org/x/sys/unix"
)

// Hadoop's layout. A slot begins with a word in the machine's byte order.
const (
	slotSize        = 64
	slotsPerSegment = 128
	segmentSize     = slotSize * slotsPerSegment
	validFlag       = 1 << 63
)

// memory is a mapped segment. The client may do anything to it at any time.
type memory []byte

func newMemory() (memory, *os.File, error) {
	file, err := newSegmentFile()
	if err != nil {
		return nil, nil, err
	}
	m, err := mapFile(file)
	if err != nil {
		return nil, nil, errors.Join(err, file.Close())
	}
	return m, file, nil
}

func mapFile(file *os.File) (memory, error) {
	m, err := unix.Mmap(int(file.Fd()), 0, segmentSize, unix.PROT_READ|unix.PROT_WRITE, unix.MAP_SHARED)
	return m, os.NewSyscallError("mmap", err)
}

func (m memory) free() { _ = unix.Munmap(m) } // That fails only for what is not mapped.

func (m memory) valid(slot int) (valid bool) {
	m.touch(slot, func(word *atomic.Uint64) { valid = word.Load()&validFlag != 0 })
	return valid
}

func (m memory) invalidate(slot int) {
	m.touch(slot, func(word *atomic.Uint64) { word.And(^uint64(validFlag)) })
}

// touch gives up if the memory faults, as it does where a client can shorten the file, and has.
func (m memory) touch(slot int, use func(word *atomic.Uint64)) {
	word := (*atomic.Uint64)(unsafe.Pointer(&m[slot*slotSize]))
	defer debug.SetPanicOnFault(debug.SetPanicOnFault(true))
	defer func() { _ = recover() }()
	use(word)
}
