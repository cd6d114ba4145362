package embedded

import "herdfs/dal"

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
