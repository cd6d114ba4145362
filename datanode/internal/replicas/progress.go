package replicas

import (
	"errors"
	"sync"
)

var errRevoked = errors.New("the replica has been taken from this writer, to be recovered or deleted")

// extent is how far a replica has got.
type extent struct {
	length  int64 // on disk here
	visible int64 // acknowledged by the rest of the pipeline; at most length
	// tailSum is the checksum of the last chunk as of length. The meta file will
	// not do: if that chunk is partial, the next write replaces it there.
	tailSum uint32
}

// progress is what the writer of a replica shares with everyone else.
type progress struct {
	// writing is held over each write, so that none is under way, and none
	// begins, once revoke has returned. Readers never wait for it.
	writing sync.Mutex
	revoked bool

	mu     sync.Mutex
	extent extent
}

func (p *progress) get() extent {
	p.mu.Lock()
	defer p.mu.Unlock()
	return p.extent
}

func (p *progress) wrote(length int64, tailSum uint32) {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.extent.length, p.extent.tailSum = length, tailSum
}

func (p *progress) acked(length int64) {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.extent.visible = max(p.extent.visible, min(length, p.extent.length))
}

// revoke takes the replica away from its writer.
func (p *progress) revoke() {
	p.writing.Lock()
	defer p.writing.Unlock()
	p.revoked = true
}

// unlessRevoked runs write if the writer still has the replica.
func (p *progress) unlessRevoked(write func() error) error {
	p.writing.Lock()
	defer p.writing.Unlock()
	if p.revoked {
		return errRevoked
	}
	return write()
}
