package storm

import (
	"bytes"
	"fmt"
	"slices"
	"time"
)

// A version is what a writer knew of a file's bytes after one step.
type version struct {
	// data is all that it had written. The first flushed bytes are promised to outlive any process,
	// and the first synced bytes a power cut.
	data            []byte
	flushed, synced int
	// casual means that the blocks which the step finished were not synced.
	casual       bool
	began, acked time.Time
}

// A content is the history of one file's bytes, whatever its names have been.
type content struct {
	// versions are those that were acknowledged. There is at least one.
	versions []version
	// pending are steps since then, which may or may not have happened.
	pending []version
	// unsettled means that the file may be open, with nobody writing it.
	unsettled bool
	// uncut is what it held before a truncate that may still be under way. As in Apache HDFS,
	// readers may find that until the file is closed.
	uncut []byte
	// copies is how many datanodes had all of the first version that was written, if that is known
	// and the file has kept its replication.
	copies int
}

func newContent() *content {
	return &content{versions: []version{{began: time.Now(), acked: time.Now()}}}
}

func (c *content) last() version { return c.versions[len(c.versions)-1] }

// propose notes a step before it is taken.
func (c *content) propose(v version) {
	v.began = time.Now()
	c.pending = append(c.pending, v)
}

// confirm notes that the latest step has been acknowledged, with so much promised.
func (c *content) confirm(flushed, synced int) {
	v := c.pending[len(c.pending)-1]
	v.flushed, v.synced, v.began, v.acked = flushed, synced, c.pending[0].began, time.Now()
	c.versions, c.pending = append(c.versions, v), nil
}

// safe returns how many bytes power cuts have been unable to take. It reports false if the
// file may have any others. One that has not been opened again needs only one copy to be spared.
func (c *content) safe(l *losses) (length int, whole bool) {
	untouched := len(c.versions) == 2 && len(c.pending) == 0 && !c.unsettled
	if v := c.last(); untouched && l.exposures(v.began, v.acked) < c.copies {
		return v.flushed, true
	}
	return c.safeInEachCopy(l)
}

// safeInEachCopy is [content.safe] for a file that may come to depend on any one replica.
func (c *content) safeInEachCopy(l *losses) (length int, whole bool) {
	for i, v := range c.versions {
		// A pipeline that recovers may write the same bytes again.
		until := v.acked
		if i == len(c.versions)-1 && len(c.pending) > 0 {
			until = time.Now()
		}
		if v.flushed > v.synced && l.exposes(v.began, until) {
			return slices.MinFunc(slices.Concat(c.versions[i:], c.pending), func(a, b version) int { return a.synced - b.synced }).synced, false
		}
	}
	if slices.ContainsFunc(c.pending, func(v version) bool { return v.casual && l.exposes(v.began, time.Now()) }) {
		return c.last().flushed, false
	}
	return c.last().flushed, true
}

// durable returns how many bytes are on disks by now, if none has been exposed.
func (c *content) durable() int {
	if last := c.last(); time.Now().After(writtenBack(last.acked)) {
		return last.flushed
	}
	return c.last().synced
}

// reopen notes, before the file is changed, what has been written back since it last was.
func (c *content) reopen() {
	if last := c.last(); c.durable() > last.synced {
		// It keeps its time, since a restart that undid it would undo the version before.
		last.synced = c.durable()
		c.versions = append(c.versions, last)
	}
}

// A reading is what came of reading a file from its start.
type reading struct {
	data []byte
	// err is what cut it short, if anything did.
	err error
}

// admits returns nil if the file may have been read so. Changes that were acknowledged at or after
// the horizon may have been lost, unless that is zero. A failed read need only have no wrong byte.
// Unless cutTo is nil, a truncate to that length may have met any version.
func (c *content) admits(got reading, l *losses, horizon time.Time, cutTo *int) error {
	candidates := slices.Concat(since(c.versions, horizon, func(v version) time.Time { return v.acked }), c.pending)
	// A step is several commits, and a restart may have undone just the last of them.
	for i := len(candidates) - 1; i > 0; i-- {
		candidates[i].flushed = min(candidates[i].flushed, candidates[i-1].flushed)
	}
	for _, v := range slices.Clone(candidates) {
		if cutTo != nil && *cutTo <= len(v.data) {
			candidates = append(candidates, version{data: v.data[:*cutTo], flushed: min(*cutTo, v.flushed)})
		}
	}
	safe, whole := c.safe(l)
	for _, v := range candidates {
		least := v.flushed
		if !whole {
			least = min(least, safe)
		}
		if bytes.HasPrefix(v.data, got.data) && (len(got.data) >= least || got.err != nil) {
			return nil
		}
	}
	last := c.last()
	if same := commonPrefix(last.data, got.data); same < len(got.data) {
		return fmt.Errorf("%d bytes were read, and those from %d on were not the %d written", len(got.data), same, len(last.data))
	}
	return fmt.Errorf("it has %d bytes, though %d were flushed and %d synced", len(got.data), last.flushed, last.synced)
}

// since returns the last of a history that was acknowledged before the horizon, and all that follow.
func since[T any](history []T, horizon time.Time, acked func(T) time.Time) []T {
	first := len(history) - 1
	for !horizon.IsZero() && first > 0 && !acked(history[first]).Before(horizon) {
		first--
	}
	return history[first:]
}

func commonPrefix(a, b []byte) (n int) {
	for n < min(len(a), len(b)) && a[n] == b[n] {
		n++
	}
	return n
}
