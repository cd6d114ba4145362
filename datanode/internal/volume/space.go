package volume

// Space is a volume's size as a namenode is told it, in bytes.
type Space struct {
	Capacity  int64 // the file system's, less what is reserved, up to the limit
	Used      int64 // by replicas
	Other     int64 // by anything else, as far as it takes from the capacity
	Remaining int64 // for new replicas
}

// Space measures the volume. As in Hadoop, the reserved bytes are for other
// users of the disk, so what they have taken already counts against the reserve.
func (v *Volume) Space() (Space, error) {
	usage, err := v.fs.Usage(v.Dir)
	if err != nil {
		return Space{}, v.describe(err)
	}
	used := max(0, v.used.Load())
	capacity := max(0, usage.Total-v.Reserved)
	if v.Limit > 0 {
		capacity = min(capacity, v.Limit)
	}
	v.capacity.Store(capacity)
	other := max(0, usage.Total-usage.Free-used)
	free := min(capacity-used, usage.Available-max(0, v.Reserved-other))
	return Space{
		Capacity:  capacity,
		Used:      used,
		Other:     max(0, min(other-v.Reserved, capacity-used-free)),
		Remaining: max(0, free-v.promised.Load()),
	}, nil
}

// LastCapacity returns the capacity that [Volume.Space] last found.
func (v *Volume) LastCapacity() int64 { return v.capacity.Load() }

// Promise sets n bytes aside for a replica being written, or with a negative n
// gives them back.
func (v *Volume) Promise(n int64) { v.promised.Add(n) }

// Promised returns the bytes that are set aside.
func (v *Volume) Promised() int64 { return v.promised.Load() }
