package disk

import "syscall"

// blockUnit returns the size of the blocks that st counts.
func blockUnit(st *syscall.Statfs_t) uint64 { return uint64(st.Bsize) }
