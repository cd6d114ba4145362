package scanners

import "sync/atomic"

// Progress counts what the scanners of a datanode have done.
type Progress struct {
	// Replicas and Bytes are what the checksum scanner has read. Failures counts the replicas
	// that it could not verify.
	Replicas, Bytes, Failures atomic.Int64
	// DirectoryScans counts those of a pool on a volume, and DirectoryScanAt is when the last
	// ended, in milliseconds since 1970.
	DirectoryScans, DirectoryScanAt atomic.Int64
}

// Progress returns the counters.
func (s *Scanners) Progress() *Progress { return &s.progress }
