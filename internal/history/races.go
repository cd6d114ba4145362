package history

import (
	"fmt"

	"herdfs/internal/script"
)

// A Race is a few clients at odds over a few names.
type Race struct {
	Name string
	// Outcomes are the ways that it can end. A test has not tried a race until it
	// has seen them all.
	Outcomes []string
	run      func(referee *client) (outcome string)
}

// Races returns them all.
func Races() []Race {
	either := []string{"first", "second"}
	return []Race{
		{"creates", either, racingCreates},
		{"mkdirs", either, racingMkdirs},
		{"crossing-renames", either, crossingRenames},
		{"overwriting-renames", either, overwritingRenames},
		{"vacated-target", either, vacatedTarget},
		{"rename-above-writer", either, renameAboveWriter},
		{"delete-above-writer", either, deleteAboveWriter},
		{"rename-above-delete", either, renameAboveDelete},
		{"superuser-delete", either, superuserDelete},
		{"ordinary-delete", either, ordinaryDelete},
		{"hedged", either, hedgedRenames},
		{"resent", either, resentCreates},
		{"churn", []string{"done"}, churn},
		{"random", []string{"done"}, randomCalls},
	}
}

func firstIf(firstWon bool) string {
	if firstWon {
		return "first"
	}
	return "second"
}

func newDir(path string) op  { return op{verb: mkdirs, path: path, mode: 0o777, parents: true} }
func newFile(path string) op { return op{verb: create, path: path, mode: 0o666, parents: true} }

// once is a rival who makes one call, and leaves the answer in a.
func once(o op, a *answer) func(*client) { return func(c *client) { *a = c.do(o) } }

// only returns the one inode in an answer, or else nothing.
func (a answer) only() sighting {
	if len(a.inodes) != 1 {
		return sighting{}
	}
	return a.inodes[0]
}

// racingCreates also race for the missing parent, half of the time.
func racingCreates(c *client) string {
	c.do(newDir(pick(c, "/d", "/d/e")))
	var a [3]answer
	file := newFile("/d/e/f")
	c.race([]string{"/d/e", "/d/e/f"}, once(file, &a[0]), once(file, &a[1]), once(file, &a[2]))
	return firstIf(a[0].result == ok)
}

// racingMkdirs all succeed, and the mode of what they share tells who made it.
func racingMkdirs(c *client) string {
	var a [3]answer
	first := newDir("/a/b/c")
	first.mode = 0o755
	c.race([]string{"/a", "/a/b", "/a/b/c", "/a/b/d"}, once(first, &a[0]), once(newDir("/a/b/c"), &a[1]), once(newDir("/a/b/d"), &a[2]))
	return firstIf(c.do(op{verb: stat, path: "/a"}).only().mode == first.mode)
}

// crossingRenames would make a loop if both succeeded. Half of the time they write
// no row in common.
func crossingRenames(c *client) string {
	c.do(newDir("/p/a/x"))
	c.do(newDir("/q/b/y"))
	x, y := "", ""
	if pick(c, true, false) {
		x, y = "/x", "/y"
	}
	var a [2]answer
	c.race([]string{"/p/a", "/q/b", "/q/b" + y + "/a", "/p/a" + x + "/b"},
		once(op{verb: pick(c, rename, rename2), path: "/p/a", dst: "/q/b" + y + "/a"}, &a[0]),
		once(op{verb: pick(c, rename, rename2), path: "/q/b", dst: "/p/a" + x + "/b"}, &a[1]))
	return firstIf(a[0].result == ok)
}

// overwritingRenames publish two files under a name that is never free.
func overwritingRenames(c *client) string {
	c.do(newFile("/d/target"))
	c.do(newFile("/d/a"))
	second := c.do(newFile("/e/b")).only()
	var a [2]answer
	c.race([]string{"/d/target", "/d/a", "/e/b"},
		once(op{verb: rename2, path: "/d/a", dst: "/d/target", overwrite: true}, &a[0]),
		once(op{verb: rename2, path: "/e/b", dst: "/d/target", overwrite: true}, &a[1]))
	return firstIf(c.do(op{verb: stat, path: "/d/target"}).only() == second)
}

// vacatedTarget renames onto a name that is being deleted. Other clients keep the
// directory busy, so that the two often queue up and share a commit.
func vacatedTarget(c *client) string {
	c.do(newFile("/a"))
	c.do(newFile("/b"))
	var a [4]answer
	c.race([]string{"/a", "/b"}, once(newFile("/x"), &a[0]), once(newFile("/y"), &a[1]),
		once(op{verb: remove, path: "/b"}, &a[2]), once(op{verb: rename2, path: "/a", dst: "/b", overwrite: true}, &a[3]))
	return firstIf(c.do(op{verb: stat, path: "/b"}).result == ok)
}

// writer opens /a/b/f, and returns a rival who gives it a block and closes it. The
// rival leaves its two calls in calls.
func writer(c *client, calls *[2]Call) func(*client) {
	const path, length = "/a/b/f", 7
	c.cluster.asDatanode(func(s *script.Session) { s.Do("heartbeat dn") })
	file := c.do(newFile(path)).only().id
	return func(c *client) {
		calls[0] = c.send(c.newCall(op{verb: addBlock, path: path, file: file}))
		c.cluster.store(file, length)
		calls[1] = c.send(c.newCall(op{verb: complete, path: path, file: file, length: length}))
	}
}

// renameAboveWriter then puts another file at the writer's path. The outcome is
// whether the block or the rename was answered first.
func renameAboveWriter(c *client) string {
	var writes [2]Call
	var move Call
	c.race([]string{"/a/b/f", "/z/b/f"}, writer(c, &writes), func(c *client) {
		move = c.send(c.newCall(op{verb: rename, path: "/a", dst: "/z"}))
		c.do(newFile("/a/b/f"))
	})
	return firstIf(writes[0].End < move.End)
}

func deleteAboveWriter(c *client) string {
	var writes [2]Call
	c.race([]string{"/a/b/f", "/a/b"}, writer(c, &writes), once(op{verb: remove, path: "/a", recursive: true}, new(answer)))
	return firstIf(writes[0].answer.result == ok)
}

// renameAboveDelete has a rename wait for the lock that a delete holds on its directory.
func renameAboveDelete(c *client) string {
	c.do(newFile("/a/f"))
	var a [2]answer
	c.race([]string{"/z/f"}, once(op{verb: remove, path: "/a/f"}, &a[0]), once(op{verb: rename, path: "/a", dst: "/z"}, &a[1]))
	return firstIf(a[0].result == ok)
}

// subtree makes /t, and returns the paths to watch.
func subtree(c *client) []string {
	for i := range 3 {
		c.do(newFile(fmt.Sprint("/t/u/", i)))
	}
	// Anyone may delete this as long as it is empty.
	c.do(op{verb: mkdirs, path: "/t/u/private", mode: 0o755})
	return []string{"/t", "/t/u/0", "/t/u/2", "/t/u/private/f", "/t/u/new/f"}
}

func superuserDelete(c *client) string {
	var a [3]answer
	c.race(subtree(c),
		once(op{verb: create, path: "/t/u/private/f", mode: 0o666}, &a[0]),
		once(op{verb: remove, path: "/t", recursive: true}, &a[1]),
		once(newFile("/t/u/new/f"), &a[2]))
	return firstIf(a[0].result == ok)
}

// ordinaryDelete races with a create that takes away the right to it, so exactly
// one of the two succeeds.
func ordinaryDelete(c *client) string {
	var a [3]answer
	c.race(subtree(c),
		once(op{verb: create, path: "/t/u/private/f", mode: 0o666}, &a[0]),
		once(op{verb: remove, path: "/t", recursive: true, user: ordinary}, &a[1]),
		once(pick(c, newFile("/t/u/new/f"), op{verb: rename, path: "/t/u/0", dst: "/saved"}, op{verb: remove, path: "/t/u", recursive: true, user: ordinary}), &a[2]))
	return firstIf(a[0].result == ok)
}

// hedgedRenames each put the source back, so a late copy would find work to do.
func hedgedRenames(c *client) string {
	c.hedge(newFile("/d/f"))
	var a [2]answer
	rival := func(dst string, a *answer) func(*client) {
		return func(c *client) {
			*a = c.hedge(op{verb: rename, path: "/d/f", dst: dst})
			c.do(op{verb: stat, path: "/d/f"})
			c.hedge(newFile("/d/f"))
			c.hedge(op{verb: remove, path: dst})
		}
	}
	c.race([]string{"/d/f", "/d/x", "/y"}, rival("/d/x", &a[0]), rival("/y", &a[1]))
	return firstIf(a[0].result == ok)
}

// resentCreates are resent once the winner has moved its file away, so the loser's
// copy would succeed if it ran again.
func resentCreates(c *client) string {
	var a [2]answer
	rival := func(dst string, a *answer) func(*client) {
		return func(c *client) {
			creation := c.send(c.newCall(newFile("/d/f")))
			move := c.send(c.newCall(op{verb: rename, path: "/d/f", dst: dst}))
			c.resend(creation)
			c.resend(move)
			*a = creation.answer
		}
	}
	c.race([]string{"/d/f", "/d/x", "/y"}, rival("/d/x", &a[0]), rival("/y", &a[1]))
	return firstIf(a[0].result == ok)
}
