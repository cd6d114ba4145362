package storm

import (
	"context"
	"errors"
	"path"
)

// The rivals' tree is commons. Its directory fenced has a quota of its own, which renames cross.
const (
	commons = "/commons"
	fenced  = commons + "/q"
)

// A rival is a client that races others over a few names. It cannot tell what they hold, so what
// its races break shows in the audit of the tables: as an orphan, a loop or a wrong count.
type rival struct {
	*session
	relay *relay
}

var rivalSteps = []weighted[func(*rival)]{
	{"mkdirs", 4, (*rival).mkdirs},
	{"rename", 5, (*rival).rename},
	{"delete", 2, (*rival).delete},
	{"write", 2, (*rival).write},
	{"pass", 4, func(r *rival) { r.relay.pass(r.session) }},
}

func (r *rival) step(context.Context) { draw(r.random, rivalSteps).do(r) }

func (r *rival) anyPath(depth int) string {
	p := oneOf(r.random, commons, fenced)
	for range 1 + r.random.IntN(depth) {
		p = path.Join(p, oneOf(r.random, "a", "b"))
	}
	return p
}

// race attempts what another may have made impossible.
func (r *rival) race(kind, subject string, do func() error) {
	_ = r.attempt("racing "+kind, subject, do)
}

func (r *rival) mkdirs() {
	p := r.anyPath(3)
	r.race("mkdirs", p, func() error { return r.MkdirAll(p, 0o755) })
}

func (r *rival) rename() {
	from, to := r.anyPath(2), r.anyPath(3)
	r.race("rename", from+" "+to, func() error { return r.Rename(from, to) })
}

func (r *rival) delete() {
	p := r.anyPath(2)
	r.race("delete", p, func() error { return r.RemoveAll(p) })
}

// write syncs from the start, so that no block of the shared tree may be lost.
func (r *rival) write() {
	p := path.Join(r.anyPath(2), "f")
	r.race("write", p, func() error {
		w, err := r.Create(p)
		if err != nil {
			return err
		}
		if err = w.Sync(); err == nil {
			_, err = w.Write(r.newBytes(blockSize + 100))
		}
		return errors.Join(err, w.Close())
	})
}
