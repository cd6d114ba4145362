package embedded

import (
	"time"

	"herdfs/dal"
)

// StartFlush has Pebble write out its memtables, as it would once they had grown.
func (s *Store) StartFlush() {
	if s.check() == nil {
		_, _ = s.db.AsyncFlush() // The test goes by what the disk is asked.
	}
}

// PagesReadAhead returns how many pages are being read, or have been, before anyone has asked.
func (s *Store) PagesReadAhead() (pages int) {
	s.ahead.mu.Lock()
	defer s.ahead.mu.Unlock()
	for _, page := range s.ahead.expected {
		if page != nil && page.done != nil {
			pages++
		}
	}
	return pages
}

// FollowedPrefixes returns those of the scans whose next pages are expected.
func (s *Store) FollowedPrefixes() (prefixes []dal.Key) {
	s.ahead.mu.Lock()
	defer s.ahead.mu.Unlock()
	for _, page := range s.ahead.expected {
		if page != nil {
			prefixes = append(prefixes, page.Prefix)
		}
	}
	return prefixes
}

// JournalledRows returns how many rows are not in their places, or about to be put there.
func (s *Store) JournalledRows() int { return s.backlog.size() }

// AwaitRest returns once Pebble has stopped adding and removing files.
func (s *Store) AwaitRest() {
	s.writer <- struct{}{}
	defer s.unlockWriter()
	_ = s.awaitSettlement() // A failure stops the store.
	for m := s.db.Metrics(); m.Flush.NumInProgress+m.Compact.NumInProgress > 0; m = s.db.Metrics() {
		time.Sleep(time.Millisecond)
	}
	s.db.TestOnlyWaitForCleaning()
}
