package dal

import (
	"fmt"

	"herdfs/internal/panics"
)

// contain runs the runner's or the store's part of work that several callers may share.
// Whoever gets a panic's error in company tries again in a smaller batch.
func (h hooks) contain(work func() error) error {
	return panics.Contain(h.log, "work on the store", work)
}

// containCommit is contain for work that may have committed by the time that it panics.
func (h hooks) containCommit(commit func() error) error {
	returned := false
	err := h.contain(func() error {
		err := commit()
		returned = true
		return err
	})
	if !returned {
		return fmt.Errorf("%w: %w", ErrCommitUnknown, err)
	}
	return err
}

// own returns the outcome of an operation, and logs it if that is a panic. One in a run that
// counted for nothing is not logged, since the rows of such a run may be at odds.
func (h hooks) own(outcome error) error {
	panics.Log(h.log, "an operation on the store", outcome)
	return outcome
}
