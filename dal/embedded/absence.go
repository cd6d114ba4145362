package embedded

import (
	"hash/maphash"
	"strings"

	"herdfs/dal"
)

const (
	// keysPerWord is how full the filter may get. It then mistakes one absent key in 200.
	keysPerWord = 4
	// surveyRows is how many more of a partition's keys are learnt at each miss in it.
	surveyRows = 64
)

// absences knows of most keys that have no row. Nearly every change looks for two such: the name
// that it adds, and its call in the retry cache. No cache of rows has met them, and Pebble must
// search all its levels to be sure.
//
// It is a Bloom filter of the keys that have been written or surveyed. It speaks for a partition
// only as far as that has been surveyed, which goes on a little at each miss. The writer lock
// guards it.
type absences struct {
	seed maphash.Seed
	// Each key sets four bits of one word.
	words []uint64
	keys  int
	// reach maps a partition's prefix to a key up to which all its rows are in the filter.
	reach *cache[dal.Key]
}

// wholePartition is the reach of a finished survey. No key is that short.
const wholePartition dal.Key = ""

// newAbsences returns one that takes about size bytes.
func newAbsences(size int64) *absences {
	a := &absences{seed: maphash.MakeSeed(), words: make([]uint64, max(1, size/2/8)), reach: newCache[dal.Key](size / 2)}
	preferHugePages(a.words)
	return a
}

func (a *absences) locate(key dal.Key) (word *uint64, bits uint64) {
	h := maphash.String(a.seed, string(key))
	return &a.words[uint64(uint32(h))*uint64(len(a.words))>>32], 1<<(h>>32&63) | 1<<(h>>38&63) | 1<<(h>>44&63) | 1<<(h>>50&63)
}

// add must be told of every key that gains a row.
func (a *absences) add(key dal.Key) {
	if word, bits := a.locate(key); *word&bits != bits {
		*word |= bits
		a.keys++
	}
}

// lacks reports whether key is sure to have no row.
func (a *absences) lacks(key dal.Key) bool {
	word, bits := a.locate(key)
	found := *word // Read first, it comes from memory while the reach does.
	reach, met := a.reach.get(key[:dal.PartitionPrefixLen])
	return met && (reach == wholePartition || key <= reach) && found&bits != bits
}

// missed learns more of a partition in which a key has been looked for in vain. The first miss
// is only noted, since most partitions see no second.
func (a *absences) missed(prefix dal.Key, scan func(dal.Range) ([]dal.Entry, error)) error {
	if a.keys > keysPerWord*len(a.words) {
		a.clear()
	}
	r := dal.Range{Prefix: prefix, Limit: surveyRows}
	switch reach, met := a.reach.get(prefix); {
	case !met:
		a.reach.put(prefix, prefix[:dal.TablePrefixLen])
		return nil
	case reach == wholePartition:
		return nil
	case len(reach) >= len(prefix):
		r.After = reach
	}
	r.Prefix = dal.Key(strings.Clone(string(prefix))) // A scan may keep it, and a lookup only lends its key.
	entries, err := scan(r)
	if err != nil {
		return err
	}
	for _, e := range entries {
		a.add(e.Key)
	}
	if len(entries) < r.Limit {
		a.reach.put(prefix, wholePartition)
	} else {
		a.reach.put(prefix, entries[len(entries)-1].Key)
	}
	return nil
}

func (a *absences) clear() {
	clear(a.words)
	a.keys = 0
	a.reach.clear()
}

// A writerSnapshot is the [snapshot] of whoever holds the writer lock.
type writerSnapshot struct{ snapshot }

// Get implements [dal.Snapshot].
func (s writerSnapshot) Get(key dal.Key) (dal.Row, error) {
	if !s.store.inPartition(key) {
		return s.snapshot.Get(key)
	}
	if rows := s.store.rows[key.Table()]; rows != nil {
		if row, ok := rows.get(key); ok {
			return row, nil
		}
	}
	if s.store.absences.lacks(key) {
		return dal.Missing, nil
	}
	row, err := s.snapshot.Get(key)
	if row == dal.Missing && err == nil {
		err = s.store.absences.missed(key[:dal.PartitionPrefixLen], s.scanUncached)
	}
	return row, err
}
