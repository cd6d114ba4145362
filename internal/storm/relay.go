package storm

import (
	"fmt"
	"path"
	"strconv"
	"sync"
	"time"
)

// track holds one file, the baton, whose name is a number.
const track = "/track"

func batonAt(n int) string { return path.Join(track, strconv.Itoa(n)) }

// A relay is rivals who each try to rename the baton to the next number, through any namenode.
// Every listing must show one baton, no older than the last pass that was acknowledged, and
// every pass must be acknowledged to exactly one rival.
type relay struct {
	losses *losses

	mu sync.Mutex
	// won has when each pass that was acknowledged began, by the number that it left behind.
	won map[int]time.Time
	// doubted has those whose outcome some rival never learned.
	doubted map[int]bool
}

func newRelay(l *losses) *relay {
	return &relay{losses: l, won: map[int]time.Time{}, doubted: map[int]bool{}}
}

func (r *relay) pass(c *session) {
	n, err := r.look(c)
	if err != nil {
		return
	}
	began := time.Now()
	err = c.attempt("pass", batonAt(n), func() error { return c.RenameNoReplace(batonAt(n), batonAt(n+1)) })

	r.mu.Lock()
	defer r.mu.Unlock()
	if err != nil {
		r.doubted[n] = r.doubted[n] || !isVerdict(err)
		return
	}
	// A pass that a restart has undone may be won again.
	if other, twice := r.won[n]; twice && !r.losses.restartedSince(earlier(other, began)) {
		c.report(fmt.Errorf("two renames of %s succeeded", batonAt(n)))
	}
	r.won[n] = began
}

// look returns the baton's number.
func (r *relay) look(c *session) (n int, err error) {
	least, since := r.latest()
	err = c.attempt("look", track, func() error {
		infos, err := c.ReadDir(track)
		if err != nil {
			return err
		}
		if len(infos) != 1 {
			err = fmt.Errorf("%s has %d entries", track, len(infos))
		} else if n, err = strconv.Atoi(infos[0].Name()); n < least && !r.losses.restartedSince(since) {
			err = fmt.Errorf("%s was listed after its rename to %d had been acknowledged", batonAt(n), least)
		}
		c.report(err)
		return err
	})
	return n, err
}

// latest returns where the acknowledged pass that began last left the baton, and when it began.
func (r *relay) latest() (at int, began time.Time) {
	r.mu.Lock()
	defer r.mu.Unlock()
	for n, t := range r.won {
		if t.After(began) {
			at, began = n+1, t
		}
	}
	return at, began
}

// audit checks, once all rivals have left, that no pass was made by one who was told otherwise.
func (r *relay) audit(c *session) error {
	end, err := r.look(c)
	for n := range end {
		if _, won := r.won[n]; !won && !r.doubted[n] && !r.losses.restartedSince(time.Time{}) {
			return fmt.Errorf("%s was renamed, though every rename of it was refused", batonAt(n))
		}
	}
	return err
}

func earlier(a, b time.Time) time.Time {
	if a.Before(b) {
		return a
	}
	return b
}
