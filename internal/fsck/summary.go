package fsck

// A Summary counts what a check of a tree has found. Sizes are in bytes.
type Summary struct {
	Datanodes          int64 `json:"datanodes"`
	Racks              int64 `json:"racks"`
	DefaultReplication int64 `json:"defaultReplication"`

	Directories int64 `json:"directories"`
	Symlinks    int64 `json:"symlinks"`
	Files       int64 `json:"files"`
	Size        int64 `json:"size"`
	Blocks      int64 `json:"blocks"`
	// The open files are in none of the other counts, unless those are judged.
	OpenFiles  int64 `json:"openFiles"`
	OpenSize   int64 `json:"openSize"`
	OpenBlocks int64 `json:"openBlocks"`
	// The small files are.
	DatabaseBlocks int64 `json:"databaseBlocks"`
	DatabaseSize   int64 `json:"databaseSize"`

	CorruptFiles   int64 `json:"corruptFiles"`
	DamagedEntries int64 `json:"damagedEntries"`
	MissingBlocks  int64 `json:"missingBlocks"`
	MissingSize    int64 `json:"missingSize"`
	CorruptBlocks  int64 `json:"corruptBlocks"`
	CorruptSize    int64 `json:"corruptSize"`

	MinimallyReplicated int64 `json:"minimallyReplicatedBlocks"`
	OverReplicated      int64 `json:"overReplicatedBlocks"`
	UnderReplicated     int64 `json:"underReplicatedBlocks"`
	MisReplicated       int64 `json:"misReplicatedBlocks"`
	Queued              int64 `json:"blocksQueuedForReplication"`

	Replicas                int64 `json:"replicas"`
	ExpectedReplicas        int64 `json:"expectedReplicas"`
	MissingReplicas         int64 `json:"missingReplicas"`
	DecommissionedReplicas  int64 `json:"decommissionedReplicas"`
	DecommissioningReplicas int64 `json:"decommissioningReplicas"`
	EnteringReplicas        int64 `json:"enteringMaintenanceReplicas"`
	InMaintenanceReplicas   int64 `json:"inMaintenanceReplicas"`

	// Allocations are counted only if storage policies are asked about.
	Allocations []Allocation `json:"storagePolicies,omitempty"`
	// Tables is nil unless those were checked.
	Tables *Tables `json:"tables"`
}

// Tables counts what a check of the tables has found.
type Tables struct {
	Rows   int64 `json:"rows"`
	Faults int64 `json:"faults"`
	// Unsettled rows could not be judged.
	Unsettled int64 `json:"unsettled"`
}

func (s *Summary) status() Status {
	if s.CorruptFiles+s.DamagedEntries > 0 || (s.Tables != nil && s.Tables.Faults > 0) {
		return Corrupt
	}
	return Healthy
}

func (s *Summary) add(e *Entry, opts Options) {
	switch blocks := int64(len(e.Blocks)); {
	case e.Kind == Directory:
		s.Directories++
	case e.Kind == Symlink:
		s.Symlinks++
	case e.Kind == Damaged:
		s.DamagedEntries++
	case e.skipped:
		s.OpenFiles, s.OpenSize, s.OpenBlocks = s.OpenFiles+1, s.OpenSize+e.Length, s.OpenBlocks+blocks
	default:
		s.Files, s.Size, s.Blocks = s.Files+1, s.Size+e.Length, s.Blocks+blocks
		if e.isLost() {
			s.CorruptFiles++
		}
		for _, b := range e.Blocks {
			if b.Health != UnderConstruction {
				s.addBlock(b, e, opts)
			}
		}
	}
}

func (s *Summary) addBlock(b Block, file *Entry, opts Options) {
	s.Replicas += b.counts.usable()
	s.ExpectedReplicas += file.Replication
	s.DecommissionedReplicas += b.counts.decommissioned
	s.DecommissioningReplicas += b.counts.decommissioning
	s.EnteringReplicas += b.counts.entering
	s.InMaintenanceReplicas += b.counts.inMaintenance
	switch b.Health {
	case Missing:
		s.MissingBlocks, s.MissingSize = s.MissingBlocks+1, s.MissingSize+b.Length
	case AllCorrupt:
		s.CorruptBlocks, s.CorruptSize = s.CorruptBlocks+1, s.CorruptSize+b.Length
	case UnderReplicated:
		s.UnderReplicated++
		s.MissingReplicas += file.Replication - b.counts.usable()
		fallthrough
	default:
		s.MinimallyReplicated++
	}
	if b.counts.live > file.Replication {
		s.OverReplicated++
	}
	if b.RacksLacking > 0 {
		if s.MisReplicated++; opts.Replicate {
			s.Queued++
		}
	}
	if b.InDatabase {
		s.DatabaseBlocks, s.DatabaseSize = s.DatabaseBlocks+1, s.DatabaseSize+b.Length
	} else if opts.StoragePolicies {
		s.allocate(b, file.Policy)
	}
}
