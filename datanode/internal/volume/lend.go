package volume

import "herdfs/internal/disk"

// lends reports whether the replica's data can go to a socket without a copy.
func (f *Files) lends() bool {
	_, ok := disk.OSFile(f.data.File)
	return ok && f.slice.canLend()
}

// Lendable returns how many of the first length bytes [Files.LendData] can send.
func (f *Files) Lendable(length int64) int64 {
	if !f.lends() {
		return 0
	}
	return disk.Lendable(length)
}

// LendData is [disk.Lend]. It must not be asked for bytes that are about to be cut off.
func (f *Files) LendData(socket int, offset int64, n int) (int, error) {
	return disk.Lend(f.data.File, socket, offset, n)
}
