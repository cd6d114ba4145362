// Package warming has the namenodes beside a directory on the ring keep it in their hints, so
// that they are as quick as its owner when they share its reads or take it over.
//
// Only paths pass between namenodes. Each looks them up for itself, and checks a hint whenever
// it uses one, so a message that is lost or late costs only speed.
package warming

import (
	"context"
	"hash/maphash"
	"slices"
	"strings"
	"sync"
	"time"

	"herdfs/internal/panics"
	"herdfs/internal/ring"
)

const (
	// A directory is hot once it has been used hotUses times in a period, and is then sent.
	// So one that stays hot is sent again before its neighbours forget it.
	hotUses = 3
	period  = time.Minute

	// maxCounted bounds the directories that are counted in a period.
	maxCounted = 1 << 18
	// MaxDirectories bounds those that are sent in a round, and maxPath their length.
	MaxDirectories = 2048
	maxPath        = 1024
)

// Config is what a [Warmer] works with.
type Config struct {
	// Namenodes returns the published addresses of this namenode and of them all.
	Namenodes func() (self string, all []string)
	// Send has another namenode look directories up.
	Send func(ctx context.Context, addr string, dirs []string) error
	Now  func() time.Time
}

// A Warmer finds one namenode's hot directories, and tells their other namenodes.
type Warmer struct {
	config Config
	seed   maphash.Seed

	mu   sync.Mutex
	uses map[uint64]uint8 // by the hash of the path
	hot  []string         // yet to be sent

	// These belong to Round.
	members []string
	ring    *ring.Ring
	began   time.Time
}

// New returns a warmer whose rounds have yet to be run.
func New(config Config) *Warmer {
	return &Warmer{config: config, seed: maphash.MakeSeed(), uses: map[uint64]uint8{}}
}

// Note counts a use of a directory. It never waits, and so misses a few.
func (w *Warmer) Note(dir string) {
	if len(dir) > maxPath || !w.mu.TryLock() {
		return
	}
	defer w.mu.Unlock()
	key := maphash.String(w.seed, dir)
	switch uses := w.uses[key]; {
	case uses == hotUses, uses == 0 && len(w.uses) >= maxCounted:
	case uses < hotUses-1:
		w.uses[key]++
	case len(w.hot) < MaxDirectories:
		w.uses[key], w.hot = hotUses, append(w.hot, strings.Clone(dir))
	}
}

// Round sends the directories that have become hot since the last.
func (w *Warmer) Round(ctx context.Context) error {
	self, members := w.config.Namenodes()
	now, changed := w.config.Now(), w.ring == nil || !slices.Equal(members, w.members)
	if changed {
		w.members, w.ring = members, ring.New(members)
	}
	w.mu.Lock()
	hot := w.hot
	if w.hot = nil; changed || now.Sub(w.began).Abs() >= period {
		w.uses, w.began = map[uint64]uint8{}, now
	}
	w.mu.Unlock()

	parcels := map[string][]string{}
	for _, dir := range hot {
		place := w.ring.Locate(dir)
		for _, addr := range []string{place.Owner, place.Next, place.Previous} {
			if addr != "" && addr != self {
				parcels[addr] = append(parcels[addr], dir)
			}
		}
	}
	var sends panics.Group
	for addr, dirs := range parcels {
		sends.Go(func() error { return w.config.Send(ctx, addr, dirs) })
	}
	return sends.Wait()
}
