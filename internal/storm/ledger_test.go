package storm

import (
	"errors"
	"io/fs"
	"testing"
	"time"

	"herdfs/internal/bubble"
)

// written returns a ledger whose one file, /d/f, had "old" synced long ago, and "new" flushed just now.
func written(t *testing.T) *ledger {
	t.Helper()
	l, c := newLedger("/d", new(losses)), newContent()
	if err := errors.Join(l.record(adding("/d", entry{mode: fs.ModeDir}), nil), l.record(adding("/d/f", entry{mode: fileMode, content: c}), nil)); err != nil {
		t.Fatal(err)
	}
	c.propose(version{data: []byte("old")})
	c.confirm(3, 3)
	time.Sleep(time.Minute)
	c.propose(version{data: []byte("oldnew")})
	c.confirm(6, 3)
	return l
}

func TestALedgerExcusesOnlyWhatIsNotPromised(t *testing.T) {
	after := func(wait time.Duration, event func(*losses)) func(*ledger) {
		return func(l *ledger) {
			time.Sleep(wait)
			event(l.losses)
		}
	}
	renamed := func(outcome error) func(*ledger) {
		return func(l *ledger) { _ = l.record(moving("/d/f", "/d/g"), outcome) }
	}
	nothing := func(*ledger) {}
	for _, c := range []struct {
		name       string
		then       func(*ledger)
		path, data string
		sound      bool
	}{
		{"all is there", nothing, "/d/f", "oldnew", true},
		{"flushed bytes are gone", nothing, "/d/f", "old", false},
		{"a byte is wrong", nothing, "/d/f", "oldnet", false},
		{"a byte was never written", nothing, "/d/f", "oldnews", false},
		{"the name is wrong", nothing, "/d/g", "oldnew", false},
		{"a power cut takes flushed bytes", after(time.Second, (*losses).powerCut), "/d/f", "oldn", true},
		{"a power cut takes synced bytes", after(time.Second, (*losses).powerCut), "/d/f", "ol", false},
		{"a power cut takes bytes long written back", after(time.Minute, (*losses).powerCut), "/d/f", "old", false},
		{"a restart takes the last second", after(time.Second, (*losses).restart), "/d/f", "old", true},
		{"a restart takes the last minute", after(time.Second, (*losses).restart), "/d/f", "", false},
		{"a restart takes the last three seconds", after(3*time.Second, (*losses).restart), "/d/f", "old", false},
		{"an acknowledged rename is undone", renamed(nil), "/d/f", "oldnew", false},
		{"a rename in doubt happened", renamed(fs.ErrClosed), "/d/g", "oldnew", true},
		{"a rename in doubt did not", renamed(fs.ErrClosed), "/d/f", "oldnew", true},
	} {
		t.Run(c.name, func(t *testing.T) {
			bubble.Test(t, func(t *testing.T) {
				l := written(t)
				c.then(l)
				_, err := l.explain(map[string]sighting{"/d": {mode: fs.ModeDir}, c.path: {fileMode, reading{data: []byte(c.data)}}})
				if (err == nil) != c.sound {
					t.Errorf("got %v, want it taken for sound: %v", err, c.sound)
				}
			})
		})
	}
}

func TestARefusalThatContradictsALedgerIsReported(t *testing.T) {
	bubble.Test(t, func(t *testing.T) {
		if err := written(t).record(removing("/d/f"), fs.ErrNotExist); !errors.Is(err, fs.ErrNotExist) {
			t.Errorf("got %v, want the refusal", err)
		}
	})
}

func TestAFileOutlastsFewerPowerCutsThanItHasCopies(t *testing.T) {
	bubble.Test(t, func(t *testing.T) {
		l, c := new(losses), newContent()
		c.propose(version{data: []byte("text")})
		c.confirm(4, 0)
		c.copies = 3
		for cuts := 1; cuts <= c.copies; cuts++ {
			l.powerCut()
			if err := c.admits(reading{}, l, time.Time{}, nil); (err == nil) != (cuts == c.copies) {
				t.Errorf("after %d power cuts, the loss of its bytes gave %v", cuts, err)
			}
		}
	})
}

func TestAFileMustBeReadableAsFarAsItIsSafe(t *testing.T) {
	bubble.Test(t, func(t *testing.T) {
		l := written(t)
		l.losses.powerCut()
		for data, want := range map[string]error{"old": nil, "ol": errUnreadable} {
			seen := map[string]sighting{"/d": {mode: fs.ModeDir}, "/d/f": {fileMode, reading{[]byte(data), fs.ErrClosed}}}
			if _, err := l.explain(seen); !errors.Is(err, want) {
				t.Errorf("a read that failed after %q: got %v, want %v", data, err, want)
			}
		}
	})
}
