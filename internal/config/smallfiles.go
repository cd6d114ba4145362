package config

// MaxSmallFile bounds a small file whatever the settings, since one transaction writes it all.
const MaxSmallFile = 1 << 20

// SmallFileLimit returns the size of the largest file that namenodes take into the store, which is
// zero if they take none.
func SmallFileLimit(r *Reader) int64 {
	limit := r.Size("herdfs.smallfiles.limit", 64<<10, 0, MaxSmallFile)
	if !r.Bool("herdfs.smallfiles.enabled", true) {
		return 0
	}
	return limit
}
