package config

// SmallFileLimit returns the size of the largest file that namenodes take into the store, which is
// zero if they take none.
func SmallFileLimit(r *Reader) int64 {
	limit := r.Size("herdfs.smallfiles.limit", 64<<10, 0, 1<<20)
	if !r.Bool("herdfs.smallfiles.enabled", true) {
		return 0
	}
	return limit
}
