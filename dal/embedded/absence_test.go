package embedded

import (
	"encoding/binary"
	"math/rand/v2"
	"slices"
	"testing"

	"herdfs/dal"
)

// A surveyed is some rows behind a filter, and counts what the filter has not spared them.
type surveyed struct {
	*testing.T
	filter       *absences
	rising       bool
	keys         []dal.Key // in order
	gets, passed int
}

func keyIn(partition, number int) dal.Key {
	return dal.Key(binary.BigEndian.AppendUint64(binary.BigEndian.AppendUint64([]byte{1}, uint64(partition)), uint64(number)))
}

// newSurveyed has a filter with room for 16,384 keys, which has met none of the rows.
func newSurveyed(t *testing.T, rising bool, partitions, rows int) *surveyed {
	s := &surveyed{T: t, filter: newAbsences(64 << 10), rising: rising}
	for i := range partitions * rows {
		s.keys = append(s.keys, keyIn(i/rows, i%rows*2))
	}
	return s
}

func (s *surveyed) scan(r dal.Range) (entries []dal.Entry, _ error) {
	i, _ := slices.BinarySearch(s.keys, max(r.Prefix, r.After+"\x00"))
	for ; i < len(s.keys) && s.keys[i] < prefixEnd(r.Prefix) && len(entries) < r.Limit; i++ {
		entries = append(entries, dal.Entry{Key: s.keys[i]})
	}
	s.passed += len(entries)
	return entries, nil
}

// insert looks for a key as the writer does, and adds it if it is missing.
func (s *surveyed) insert(key dal.Key) {
	i, found := slices.BinarySearch(s.keys, key)
	switch lacks := s.filter.lacks(key); {
	case found && lacks:
		s.Fatalf("the filter denies %q", key)
	case found:
		return
	case !lacks:
		s.gets++
		if err := s.filter.missed(key, s.rising, s.scan); err != nil {
			s.Fatal(err)
		}
	}
	s.keys = slices.Insert(s.keys, i, key)
	s.filter.add(key)
}

func TestTheFilterDeniesNoRow(t *testing.T) {
	for _, rising := range []bool{false, true} {
		s, rng := newSurveyed(t, rising, 3, 8000), rand.New(rand.NewPCG(1, 2))
		for range 20_000 {
			s.insert(keyIn(rng.IntN(4), rng.IntN(17_000)))
		}
	}
}

// The clients' earlier calls would not fit in the filter, and their new ones fill it again.
func TestNewCallsNeedNoSurveyOfTheOld(t *testing.T) {
	const earlier, calls = 20_000, 40_000
	s := newSurveyed(t, true, 1, earlier)
	for i := range calls {
		s.insert(keyIn(0, 2*earlier+(i^7))) // A client's threads overtake each other.
	}
	if s.gets > calls/100 || s.passed > calls/100 {
		t.Errorf("%d calls took %d gets, and scans of %d rows", calls, s.gets, s.passed)
	}
}

func TestLargePartitionsLeaveTheFilterToSmallOnes(t *testing.T) {
	const rows, names = 20_000, 2000
	s, rng := newSurveyed(t, false, 2, rows), rand.New(rand.NewPCG(1, 2))
	for range names {
		s.insert(keyIn(rng.IntN(2), 2*rng.IntN(rows)+1))
	}
	if most := s.filter.capacity()/2 + surveyRows; s.passed > most {
		t.Errorf("scans passed %d rows, want at most %d", s.passed, most)
	}
	s.gets = 0
	for range names {
		s.insert(keyIn(2, rng.Int()))
	}
	if s.gets > names/50 {
		t.Errorf("%d names in a new partition took %d gets", names, s.gets)
	}
}
