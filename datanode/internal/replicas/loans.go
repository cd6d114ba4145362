package replicas

import (
	"errors"
	"fmt"

	"herdfs/datanode/internal/volume"
	"herdfs/internal/blocklist"
)

// A Borrower reads a replica's files by itself, where no [Reader] can guard it.
type Borrower interface {
	// Recall says that the files are about to change, or no longer stand for the replica, or
	// are damaged. It ends the loan, and is bound as an [Observer] is.
	Recall()
}

// Lend opens the files of a finalized replica for reading, and treats stamp as [Pool.Open]
// does. The caller closes them. The loan outlasts that, until it is recalled or [Pool.EndLoan].
// With a nil borrower there is none.
//
// No other replica is lent, since the checksum of its last chunk may change between two reads.
//
// Nor is one of up to small bytes. Its block may move into a namenode's store and change without a
// word to this node. A client that then read from a namenode on this machine would find the old
// files in its cache, where it looks by block id alone.
func (p *Pool) Lend(id, stamp, small int64, to Borrower) (*volume.Files, error) {
	defer p.lockBlock(id).Unlock()
	h, err := p.find(id, stamp)
	switch {
	case err != nil:
		return nil, err
	case h.state != blocklist.Finalized:
		return nil, fmt.Errorf("the replica of block %d is %s", id, h.state)
	case h.recovery != 0:
		return nil, fmt.Errorf("%w: block %d", ErrRecovering, id)
	case h.length <= small:
		return nil, fmt.Errorf("block %d has only %d bytes, and may be a small file's", id, h.length)
	}
	files, err := p.sliceOf(h.volume).Open(h.replica())
	if err != nil {
		return nil, p.judge(h, err)
	}
	if err = p.judge(h, files.CheckSizes(h.length)); err == nil && to != nil {
		err = p.beginLoan(h, to)
	}
	if err != nil {
		return nil, errors.Join(err, files.Close())
	}
	return files, nil
}

func (p *Pool) beginLoan(h holding, to Borrower) error {
	p.mu.Lock()
	defer p.mu.Unlock()
	if p.Slice(int(h.volume)) == nil { // Its loans are recalled without the stripe.
		return fmt.Errorf("%w: the volume of block %d has just failed", ErrNotFound, h.id)
	}
	if p.loans[h.id] == nil {
		p.loans[h.id] = map[Borrower]struct{}{}
	}
	p.loans[h.id][to] = struct{}{}
	return nil
}

// EndLoan forgets a borrower of a block, if it still is one.
func (p *Pool) EndLoan(id int64, to Borrower) {
	p.mu.Lock()
	defer p.mu.Unlock()
	if delete(p.loans[id], to); len(p.loans[id]) == 0 {
		delete(p.loans, id)
	}
}

// recallLoans is called with mu held.
func (p *Pool) recallLoans(id int64) {
	for borrower := range p.loans[id] {
		borrower.Recall()
	}
	delete(p.loans, id)
}
