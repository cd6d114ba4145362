package embedded

import (
	"encoding/binary"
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
	// surveys are by the prefixes of their partitions.
	surveys *cache[packedSurvey]
	// unfinished counts the rows of the scans that have not reached a partition's end. They may take
	// only half the filter, or else large partitions would fill it for ever, and never be known.
	unfinished int
}

// A survey is the stretch of a partition, both ends included, whose keys are all in the filter.
// The zero value has none.
type survey struct{ from, to dal.Key }

// toTheEnd ends a survey that has no more to do. No key in a partition is that short.
const toTheEnd dal.Key = "\xff"

func (s survey) covers(key dal.Key) bool { return s.from <= key && (s.to == toTheEnd || key <= s.to) }

// A packedSurvey is the length of from, in two bytes, and then both keys.
type packedSurvey string

func (s survey) pack() packedSurvey {
	return packedSurvey(dal.Key(binary.BigEndian.AppendUint16(nil, uint16(len(s.from)))) + s.from + s.to)
}

func (p packedSurvey) unpack() survey {
	split := 2 + int(binary.BigEndian.Uint16([]byte(p[:2])))
	return survey{dal.Key(p[2:split]), dal.Key(p[split:])}
}

// newAbsences returns one that takes about size bytes.
func newAbsences(size int64) *absences {
	a := &absences{seed: maphash.MakeSeed(), words: make([]uint64, max(1, size/2/8)), surveys: newCache[packedSurvey](size / 2)}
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
	found := *word // Read first, it comes from memory while the survey does.
	known, met := a.surveys.get(key[:dal.PartitionPrefixLen])
	return met && known.unpack().covers(key) && found&bits != bits
}

// missed learns more of a partition in which key has been looked for in vain. The first miss is only
// noted, since most partitions see no second. If its keys are rising, the older ones are left out.
func (a *absences) missed(key dal.Key, rising bool, scan func(dal.Range) ([]dal.Entry, error)) error {
	if a.keys > a.capacity() {
		a.clear()
	}
	prefix := key[:dal.PartitionPrefixLen]
	known, met := a.surveys.get(prefix)
	if !met {
		a.surveys.put(prefix, survey{}.pack())
		return nil
	}
	s := known.unpack()
	switch {
	case rising && (s == survey{} || key < s.from):
		s = survey{from: key, to: key}
	case s.covers(key), s != survey{} && a.unfinished > a.capacity()/2:
		return nil
	}
	// A scan may keep these, and a lookup only lends its key.
	entries, err := scan(dal.Range{Prefix: cloneKey(prefix), After: cloneKey(s.to), Limit: surveyRows})
	if err != nil {
		return err
	}
	for _, e := range entries {
		a.add(e.Key)
	}
	if s.to = toTheEnd; len(entries) == surveyRows {
		s.to, a.unfinished = entries[surveyRows-1].Key, a.unfinished+surveyRows
	}
	a.surveys.put(prefix, s.pack())
	return nil
}

func cloneKey(key dal.Key) dal.Key { return dal.Key(strings.Clone(string(key))) }

func (a *absences) capacity() int { return keysPerWord * len(a.words) }

func (a *absences) clear() {
	clear(a.words)
	a.keys, a.unfinished = 0, 0
	a.surveys.clear()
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
		err = s.store.absences.missed(key, s.store.layouts[key.Table()].SeldomFound, s.scanUncached)
	}
	return row, err
}
