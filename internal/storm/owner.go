package storm

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"io/fs"
	"path"
	"slices"
	"strings"
	"time"
)

// crowd is how many entries a directory of an owner's has before it only deletes.
const crowd = 14

// An owner is a client that has a directory to itself, and keeps a ledger of it. Once it is in any
// doubt it leaves that directory for the audit, and begins another.
type owner struct {
	*session
	home    string
	ledgers []*ledger
	*ledger // the last
	names   int
	pen     *pen // nil unless it is writing a file
}

var ownerSteps = []weighted[func(*owner, context.Context)]{
	{"mkdir", 2, (*owner).mkdir},
	{"rename", 4, (*owner).rename},
	{"replace", 1, (*owner).replace},
	{"delete", 1, (*owner).delete},
	{"chmod", 1, (*owner).chmod},
	{"list", 2, (*owner).list},
	{"read", 6, (*owner).readBack},
	{"put", 3, (*owner).put},
	{"write", 18, (*owner).write},
	{"truncate", 2, (*owner).truncate},
	{"concat", 1, (*owner).join},
	{"recover", 3, (*owner).settle},
	{"setrep", 1, (*owner).replicate},
}

func (o *owner) step(ctx context.Context) {
	switch {
	case o.ledger == nil || !o.certain():
		o.dropPen()
		o.ledger = newLedger(o.newName(o.home), o.storm.losses)
		o.ledgers = append(o.ledgers, o.ledger)
		o.makeDirectory(o.root)
	case len(o.tree()) > crowd:
		o.delete(ctx)
	default:
		draw(o.random, ownerSteps).do(o, ctx)
	}
}

// make attempts a change that should succeed, and reports whether it is known to have.
func (o *owner) make(kind, subject string, c change, do func() error) bool {
	o.report(o.record(c, o.attempt(kind, subject, do)))
	return o.doubt == nil
}

func (o *owner) newName(dir string) string {
	o.names++
	return path.Join(dir, fmt.Sprint("n", o.names))
}

// choose returns the path of some entry that is wanted, if there is one.
func (o *owner) choose(wanted func(string, entry) bool) (_ string, found bool) {
	paths := o.tree().paths(wanted)
	if len(paths) == 0 {
		return "", false
	}
	return oneOf(o.random, paths...), true
}

func (o *owner) anyDirectory() string {
	dir, _ := o.choose(func(_ string, e entry) bool { return e.isDir() })
	return dir
}

func (o *owner) isBelowRoot(p string, _ entry) bool { return p != o.root }

func isFile(_ string, e entry) bool { return !e.isDir() }

func (o *owner) mkdir(context.Context) { o.makeDirectory(o.newName(o.anyDirectory())) }

func (o *owner) makeDirectory(p string) {
	o.make("mkdir", p, adding(p, entry{mode: fs.ModeDir | 0o755}), func() error { return o.Mkdir(p, 0o755) })
}

func (o *owner) rename(context.Context) {
	from, found := o.choose(o.isBelowRoot)
	if to := o.newName(o.anyDirectory()); found && !strings.HasPrefix(to, from+"/") {
		o.make("rename", from+" "+to, moving(from, to), func() error { return o.RenameNoReplace(from, to) })
	}
}

// replace renames one file over another.
func (o *owner) replace(context.Context) {
	from, _ := o.choose(isFile)
	if to, _ := o.choose(isFile); from != to {
		o.make("replace", from+" "+to, moving(from, to), func() error { return o.Rename(from, to) })
	}
}

func (o *owner) delete(context.Context) {
	p, found := o.choose(o.isBelowRoot)
	if !found {
		return
	}
	remove := o.RemoveAll
	if len(o.tree().below(p)) == 1 {
		remove = o.Remove // which, unlike the other, says if nothing was there
	}
	o.make("delete", p, removing(p), func() error { return remove(p) })
}

func (o *owner) chmod(context.Context) {
	if p, found := o.choose(isFile); found {
		mode := 0o600 | fs.FileMode(o.random.IntN(0o100))
		o.make("chmod", p, permitting(p, mode), func() error { return o.Chmod(p, mode) })
	}
}

func (o *owner) list(context.Context) {
	dir := o.anyDirectory()
	var names []string
	err := o.attempt("list", dir, func() error {
		infos, err := o.ReadDir(dir)
		for _, info := range infos {
			names = append(names, info.Name())
		}
		return err
	})
	if want := o.tree().children(dir); o.certain() && (isVerdict(err) || err == nil && !slices.Equal(names, want)) {
		o.report(errors.Join(fmt.Errorf("listing %s gave %v, and not %v", dir, names, want), err))
	}
}

func (o *owner) readBack(context.Context) {
	if p, found := o.choose(isFile); found {
		o.verify(p)
	}
}

// verify reads a file. That may fail while faults last, but may not be wrong.
func (o *owner) verify(p string) (got reading) {
	_ = o.attempt("read", p, func() error { // got has the error.
		got = o.read(p)
		return got.err
	})
	c := o.tree()[p].content
	if !o.certain() || len(got.data) > len(c.last().data) && bytes.HasPrefix(c.uncut, got.data) {
		return got
	}
	if isVerdict(got.err) {
		o.report(got.err)
	} else if err := c.admits(got, o.losses, time.Time{}, nil); err != nil {
		o.report(fmt.Errorf("reading %s: %w", p, err))
	}
	return got
}

func (o *owner) replicate(ctx context.Context) {
	if p, found := o.choose(isFile); found {
		n := uint32(1 + o.random.IntN(o.storm.plan.Datanodes))
		o.tree()[p].content.copies = 0                                                                      // A sound one may go, and a torn one stay.
		_ = o.attempt("setrep", fmt.Sprint(p, " ", n), func() error { return o.setReplication(ctx, p, n) }) // The audit goes by what is stored.
	}
}
