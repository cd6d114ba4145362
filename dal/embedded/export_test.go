package embedded

// StartFlush has Pebble write out its memtables, as it would once they had grown.
func (s *Store) StartFlush() {
	if s.check() == nil {
		_, _ = s.db.AsyncFlush() // The test goes by what the disk is asked.
	}
}
