package buckets

import (
	"bytes"
	"encoding/hex"
	"errors"
	"math/rand/v2"
	"testing"

	"herdfs/internal/blocklist"
)

func mustScheme(t *testing.T, spec Spec) *Scheme {
	t.Helper()
	scheme, err := New(SpecOf(spec.Message()))
	if err != nil {
		t.Fatal(err)
	}
	return scheme
}

// The values were computed with Python's hashlib. Stores hold such values, so they must not change.
func TestNamesKeepTheirMeaning(t *testing.T) {
	for spec, want := range map[Spec]string{
		Default:                           "17c50addee52055fb4642182392d17e991d35bad",
		{1000, "modulo", "sha1", "sum"}:   "97e5551e105225a039882e44412e280e1e1b644d",
		{1000, "modulo", "sha256", "xor"}: "bd93407f44d5db4900e83f8fbf1099dc96ecb8e8",
	} {
		h := mustScheme(t, spec).NewHashes()
		h.Add(blocklist.Replica{ID: 1073741825, Length: 512, Stamp: 1001})
		h.Add(blocklist.Replica{ID: 1073742825, Length: 77, Stamp: 1002, State: blocklist.BeingWritten})
		h.Add(blocklist.Replica{ID: 1073743825, Length: 77, Stamp: 1003, State: blocklist.Temporary})
		if sum := h.Sum(825); hex.EncodeToString(sum[:]) != want {
			t.Errorf("%v: the hash is %x, want %s", spec, sum, want)
		}
	}
	if got := mustScheme(t, Spec{1000, "scatter", "sha1", "xor"}).Bucket(1073741825); got != 558 {
		t.Errorf("scatter chose bucket %d, want 558", got)
	}
}

func TestHashesEqualARecountAfterAnyChanges(t *testing.T) {
	for assignment := range assignments {
		for hash := range hashes {
			for combiner := range combiners {
				checkRecount(t, mustScheme(t, Spec{7, assignment, hash, combiner}))
			}
		}
	}
}

func checkRecount(t *testing.T, scheme *Scheme) {
	t.Helper()
	random := rand.New(rand.NewPCG(1, 2))
	kept, held := scheme.NewHashes(), map[int64]blocklist.Replica{}
	for range 1000 {
		id := random.Int64N(100) - 50
		if old, ok := held[id]; ok {
			kept.Remove(old)
			delete(held, id)
		}
		if random.IntN(4) > 0 {
			held[id] = blocklist.Replica{ID: id, Length: random.Int64(), Stamp: random.Int64(), State: blocklist.State(random.IntN(5))}
			kept.Add(held[id])
		}
	}
	recount := scheme.NewHashes()
	for _, r := range held {
		recount.Add(r)
	}
	if !bytes.Equal(kept.Pack(), recount.Pack()) {
		t.Errorf("%v: the hashes differ from a recount", scheme.Spec())
	}
	unpacked, err := scheme.Unpack(kept.Pack())
	if err != nil {
		t.Fatal(err)
	}
	for _, r := range held {
		unpacked.Remove(r)
	}
	if !bytes.Equal(unpacked.Pack(), make([]byte, 7*SumSize)) {
		t.Errorf("%v: an emptied storage has the hashes %x", scheme.Spec(), unpacked.Pack())
	}
}

func TestBadInputIsRefused(t *testing.T) {
	for _, spec := range []Spec{
		{0, "modulo", "sha1", "xor"}, {MaxBuckets + 1, "modulo", "sha1", "xor"},
		{1, "", "sha1", "xor"}, {1, "modulo", "md5", "xor"}, {1, "modulo", "sha1", "or"},
	} {
		if _, err := New(spec); !errors.Is(err, ErrUnknownScheme) {
			t.Errorf("%v: got %v", spec, err)
		}
	}
	if _, err := mustScheme(t, Default).Unpack(make([]byte, 999*SumSize)); err == nil {
		t.Error("999 hashes were taken for 1,000")
	}
}
