package history

import "slices"

const (
	randomRivals = 4
	randomSteps  = 5
	churnRivals  = 7
	churnSteps   = 2
)

// crowded are so few paths that most calls meet another.
var crowded = []string{"/a", "/b", "/a/a", "/a/b", "/b/a", "/b/b", "/a/a/a", "/a/b/a"}

// randomCalls looks for the races that nobody has thought of.
func randomCalls(c *client) string {
	for range 3 {
		c.do(pick(c, newDir, newFile)(pick(c, crowded[2:]...)))
	}
	c.race(crowded, slices.Repeat([]func(*client){func(c *client) {
		for range randomSteps {
			switch o := c.randomChange(); c.rand.IntN(8) {
			case 0:
				c.hedge(o)
			case 1:
				defer c.resend(c.send(c.newCall(o)))
			default:
				if a := c.do(o); o.verb == create && a.result == ok && pick(c, true, false) {
					c.do(op{verb: complete, path: o.path, file: a.only().id})
				}
			}
		}
	}}, randomRivals)...)
	return "done"
}

// churn has many clients change three files of one directory. They queue for its
// guard, so one commit often holds calls that depend on each other.
func churn(c *client) string {
	files := []string{"/a", "/b", "/c"}
	c.race(files, slices.Repeat([]func(*client){func(c *client) {
		for range churnSteps {
			src, dst := pick(c, files...), pick(c, files...)
			c.do(pick(c,
				op{verb: create, path: src, mode: 0o666, overwrite: true}, op{verb: create, path: src, mode: 0o666}, op{verb: remove, path: src},
				op{verb: rename, path: src, dst: dst}, op{verb: rename2, path: src, dst: dst, overwrite: true}))
		}
	}}, churnRivals)...)
	return "done"
}

func (c *client) randomChange() op {
	o := op{verb: pick(c, mkdirs, create, create, rename, rename2, rename2, remove, chmod), path: pick(c, crowded...), user: pick(c, "", "", ordinary)}
	mode, often := pick[uint32](c, 0o777, 0o777, 0o755), func() bool { return c.rand.IntN(4) > 0 }
	switch o.verb {
	case mkdirs:
		o.mode, o.parents = mode, often()
	case create:
		o.mode, o.parents, o.overwrite = mode, often(), often()
	case rename:
		o.dst = pick(c, crowded...)
	case rename2:
		o.dst, o.overwrite = pick(c, crowded...), often()
	case remove:
		// An ordinary user may have two reasons to be refused a directory with entries.
		// Which is given depends on its size, and no promise says.
		o.recursive = often() || o.user == ordinary
	default:
		o.mode = mode
	}
	return o
}
