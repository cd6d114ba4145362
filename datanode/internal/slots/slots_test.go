package slots

import (
	"os"
	"path/filepath"
	"runtime"
	"strings"
	"sync/atomic"
	"testing"
)

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func wantError(t *testing.T, err error, text string) {
	t.Helper()
	if err == nil || !strings.Contains(err.Error(), text) {
		t.Fatalf("got error %v, want one with %q", err, text)
	}
}

// A client has its own mapping of a segment.
type client struct {
	memory
	t  *testing.T
	r  *Registry
	id ID
}

func newClient(t *testing.T, r *Registry) client {
	id, file, err := r.Open()
	must(t, err)
	m, err := mapFile(file)
	must(t, err)
	if runtime.GOOS == "linux" && (file.Truncate(0) == nil || file.Truncate(1<<30) == nil) {
		t.Fatal("a client can resize its segment")
	}
	must(t, file.Close())
	t.Cleanup(func() { r.Close(id); m.free() })
	return client{m, t, r, id}
}

// claim returns a slot, and how often its release has been told.
func (c client) claim(index int) (*Slot, *int) {
	c.touch(index, func(word *atomic.Uint64) { word.Store(validFlag) })
	s, err := c.r.Claim(c.id, index)
	must(c.t, err)
	released := new(int)
	s.OnRelease(func() { s.Recall(); *released++ }) // It may call back.
	return s, released
}

func (c client) wantCount(segments, slots int) {
	c.t.Helper()
	if g, s := c.r.Count(); g != segments || s != slots {
		c.t.Fatalf("%d segments and %d slots, want %d and %d", g, s, segments, slots)
	}
}

func TestEveryWayToGiveUpASlotIsToldOnce(t *testing.T) {
	for name, giveUp := range map[string]func(client, *Slot){
		"by the datanode":  func(_ client, s *Slot) { s.Release() },
		"by the client":    func(c client, _ *Slot) { must(c.t, c.r.Release(c.id, 127)) },
		"with its segment": func(c client, _ *Slot) { c.r.Close(c.id) },
	} {
		t.Run(name, func(t *testing.T) {
			c := newClient(t, New(1))
			s, released := c.claim(127)
			c.wantCount(1, 1)
			giveUp(c, s)
			if c.valid(127) || *released != 1 {
				t.Fatalf("valid: %t; told %d times", c.valid(127), *released)
			}
			s.Release()
			c.r.Close(c.id)
			s.OnRelease(func() { *released += 10 })
			if c.wantCount(0, 0); *released != 11 {
				t.Errorf("the notices add up to %d", *released)
			}
		})
	}
}

func TestASlotTouchesOnlyItsOwnUse(t *testing.T) {
	c := newClient(t, New(1))
	old, released := c.claim(1)
	c.claim(2)
	next, _ := c.claim(1)
	old.Recall()
	old.Release()
	if c.wantCount(1, 2); !c.valid(1) || *released != 1 {
		t.Fatalf("after a second claim, valid: %t; the first was told %d times", c.valid(1), *released)
	}
	next.Recall()
	if c.wantCount(1, 2); c.valid(1) || !c.valid(2) {
		t.Errorf("after a recall, valid: %t; its neighbour: %t", c.valid(1), c.valid(2))
	}
}

func TestBadSlotsAndTheLimit(t *testing.T) {
	r := New(1)
	c := newClient(t, r)
	for index, text := range map[int]string{-1: "outside a segment", 128: "outside a segment", 0: "slot 0 is not"} {
		_, err := r.Claim(c.id, index)
		wantError(t, err, text)
		wantError(t, r.Release(c.id, index), text)
	}
	_, _, err := r.Open()
	wantError(t, err, "limit of 1 segments")
	r.Close(c.id)
	wantError(t, r.Release(c.id, 0), "no such segment")
	newClient(t, r).wantCount(1, 0)
}

func TestAShortenedFileDoesNoHarm(t *testing.T) {
	file, err := os.Create(filepath.Join(t.TempDir(), "segment"))
	must(t, err)
	must(t, file.Truncate(segmentSize))
	m, err := mapFile(file)
	must(t, err)
	defer m.free()
	must(t, file.Truncate(0))
	must(t, file.Close())
	if m.invalidate(100); m.valid(100) {
		t.Error("a slot that is gone is valid")
	}
}
