package disk

// CanLend is false: only on Linux can lent pages be detached.
func CanLend(string) bool { return false }

// Detach has nothing to do, since nothing is lent.
func Detach(File, int64) error { return nil }
