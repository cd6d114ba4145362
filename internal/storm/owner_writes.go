package storm

import (
	"context"
	"fmt"
	"path"
	"slices"
	"time"

	"herdfs/client"
)

const fileMode = 0o644

// A pen is a file that an owner is writing, a step at a time.
type pen struct {
	*client.FileWriter
	content *content
	// name is the file's when it was opened.
	name string
	// careful means that it has synced from the start, and that all before was durable.
	careful bool
	cancel  context.CancelFunc
}

// isAtRest accepts the files that are closed, and whose every byte is known.
func (o *owner) isAtRest(_ string, e entry) bool {
	if e.isDir() || e.content.unsettled {
		return false
	}
	_, whole := e.content.safeInEachCopy(o.losses)
	return whole
}

// put writes a file in one go, perhaps over another.
func (o *owner) put(context.Context) {
	p, found := o.choose(o.isAtRest)
	if !found || o.random.IntN(4) > 0 {
		p = o.newName(o.anyDirectory())
	}
	c, data := newContent(), o.newBytes(oneOf(o.random, smallFile, smallFile, 2*blockSize))
	c.propose(version{data: data, casual: !o.storm.plan.SyncOnClose})
	if !o.make("put", fmt.Sprint(p, " ", len(data)), adding(p, entry{mode: fileMode, content: c}), func() error { return o.WriteFile(p, data, fileMode) }) {
		return
	}
	synced := o.syncedByClose(len(data), 0)
	if copies, known := o.storm.cluster.copiesOf(data); known && !o.losses.exposes(c.pending[0].began, time.Now()) {
		if c.copies = copies; copies == 0 { // It must be in the store.
			synced = len(data)
		}
	}
	c.confirm(len(data), synced)
}

// syncedByClose returns how much is synced once a file has been closed without a sync.
func (o *owner) syncedByClose(length, before int) int {
	if o.storm.plan.SyncOnClose {
		return length
	}
	return before
}

// write opens a file, or takes the next step with the one that is open.
func (o *owner) write(ctx context.Context) {
	if o.pen == nil {
		o.openPen(ctx)
		return
	}
	c := o.pen.content
	last := c.last()
	data := slices.Concat(last.data, o.newBytes(oneOf(o.random, 100, 1000, 2*blockSize)))
	kind, end, synced := "flush", o.pen.Flush, last.synced
	switch choice := o.random.IntN(20); {
	case choice == 0:
		o.dropPen()
		return
	case choice < 9 && o.pen.careful:
		kind, end, synced = "close", o.pen.Close, len(data)
	case choice < 9:
		kind, end, synced = "close", o.pen.Close, o.syncedByClose(len(data), synced)
	case choice < 16 && o.pen.careful:
		kind, end, synced = "sync", o.pen.Sync, len(data)
	}
	c.propose(version{data: data, flushed: last.flushed, synced: last.synced, casual: !o.pen.careful && !o.storm.plan.SyncOnClose})
	err := o.attempt(kind, fmt.Sprint(o.pen.name, " ", len(data)), func() error {
		if _, err := o.pen.Write(data[len(last.data):]); err != nil {
			return err
		}
		return end()
	})
	// An acknowledgement that comes after the database has restarted may be of a file that it has lost.
	if err == nil && o.certain() {
		c.confirm(len(data), synced)
		c.unsettled = kind != "close"
	}
	if err != nil || kind == "close" {
		o.dropPen()
	}
}

// openPen creates a file, or appends to one.
func (o *owner) openPen(ctx context.Context) {
	ctx, cancel := context.WithCancel(ctx)
	o.pen = &pen{cancel: cancel}
	p, found := o.choose(o.isAtRest)
	open := func(how func(string) (*client.FileWriter, error)) func() error {
		return func() (err error) {
			o.pen.FileWriter, err = how(p)
			return err
		}
	}
	if found && o.random.IntN(2) == 0 {
		o.pen.content = o.tree()[p].content
		o.pen.content.reopen()
		_ = o.attempt("append", p, open(o.WithContext(ctx).Append)) // It may be refused while datanodes are away.
	} else {
		p, o.pen.content = o.newName(o.anyDirectory()), newContent()
		o.make("create", p, adding(p, entry{mode: fileMode, content: o.pen.content}), open(o.WithContext(ctx).Create))
	}
	o.pen.name, o.pen.content.unsettled = p, true
	if o.pen.FileWriter == nil {
		o.dropPen()
		return
	}
	if last := o.pen.content.last(); last.synced == last.flushed && o.random.IntN(3) > 0 {
		o.pen.careful = o.pen.Sync() == nil
	}
}

// dropPen abandons the file that is being written, as if its writer had died.
func (o *owner) dropPen() {
	if o.pen != nil {
		o.pen.cancel()
		o.pen = nil
	}
}

// settle recovers the lease of a file that has been left open, and learns what it holds.
func (o *owner) settle(ctx context.Context) {
	p, found := o.choose(func(_ string, e entry) bool {
		return !e.isDir() && e.content.unsettled && (o.pen == nil || o.pen.content != e.content)
	})
	if !found {
		return
	}
	var closed bool
	_ = o.attempt("recover", p, func() (err error) { // A failure leaves it open.
		closed, err = o.recoverLease(ctx, p)
		return err
	})
	if !closed {
		return
	}
	c := o.tree()[p].content
	c.uncut = nil
	if got := o.verify(p); got.err == nil && o.certain() {
		c.propose(version{data: got.data})
		c.confirm(len(got.data), min(len(got.data), c.last().synced))
		c.unsettled = false
	}
}

func unchanged(tree) {}

func (o *owner) truncate(context.Context) {
	p, found := o.choose(o.isAtRest)
	if !found {
		return
	}
	c := o.tree()[p].content
	c.reopen()
	last := c.last()
	length := o.random.IntN(len(last.data) + 1)
	if o.random.IntN(4) == 0 {
		length -= length % blockSize
	}
	c.propose(version{data: last.data[:length], flushed: length, synced: min(length, last.synced)})
	var done bool
	if o.make("truncate", fmt.Sprint(p, " ", length), unchanged, func() (err error) {
		done, err = o.Truncate(p, int64(length))
		return err
	}) {
		c.confirm(length, min(length, last.synced))
		if c.unsettled = !done; !done {
			c.uncut = last.data
		}
	} else {
		o.doubt = cutting(p, length)
	}
}

// join concatenates two files. The ledger cannot tell what that makes of versions that a restart
// has brought back, so it is left to storms that have none.
func (o *owner) join(ctx context.Context) {
	isDurable := func(p string, e entry) bool {
		return o.isAtRest(p, e) && len(e.content.last().data) > 0 && e.content.durable() == len(e.content.last().data)
	}
	target, _ := o.choose(isDurable)
	source, found := o.choose(func(p string, e entry) bool { return p != target && path.Dir(p) == path.Dir(target) && isDurable(p, e) })
	if !found || o.storm.plan.mayLoseCommits() {
		return
	}
	c := o.tree()[target].content
	data := slices.Concat(c.last().data, o.tree()[source].content.last().data)
	c.propose(version{data: data, flushed: len(data), synced: len(data)})
	if o.make("concat", target+" "+source, removing(source), func() error { return o.concat(ctx, target, source) }) {
		c.confirm(len(data), len(data))
	}
}
