// Package history races clients against several namenodes, records what they were
// told, and checks that it is what HerdFS promises.
//
// [Races] make the histories, on a [Cluster]. [Check] looks for an order of the
// calls, consistent with their times, in which a model of the namespace gives the
// same answers. The model shares no code with the namenode.
package history

import (
	"fmt"
	"slices"
	"strings"
	"time"
)

// A History is the calls made beneath one directory, which began empty and open
// to all. Paths start from that directory.
type History []Call

// A Call is one request to one namenode, and its answer.
type Call struct {
	// ID is shared by the copies of a call that was hedged or resent.
	ID               int32
	Client, Namenode int
	Start, End       time.Duration
	op               op
	answer           answer
}

func (c Call) overlaps(other Call) bool { return c.Start < other.End && other.Start < c.End }

// String gives a line to each call.
func (h History) String() string {
	var b strings.Builder
	for _, c := range h {
		fmt.Fprintf(&b, "%9d..%-9d client %d  namenode %d  call %-6d %v -> %v\n",
			c.Start.Microseconds(), c.End.Microseconds(), c.Client, c.Namenode, c.ID, c.op, c.answer)
	}
	return b.String()
}

type verb string

const (
	mkdirs   verb = "mkdirs"
	create   verb = "create"
	rename   verb = "rename"
	rename2  verb = "rename2"
	remove   verb = "delete"
	chmod    verb = "chmod"
	addBlock verb = "addblock"
	complete verb = "complete"

	stat  verb = "stat"
	count verb = "count" // a stat, for its number of entries
	list  verb = "ls"
)

func (v verb) reads() bool { return v == stat || v == count || v == list }

// An op is a request.
type op struct {
	verb      verb
	path, dst string
	// user is empty for the superuser. Any other is in no group.
	user                          string
	mode                          uint32
	parents, overwrite, recursive bool
	// file is the id by which a writer names its file, and length its final size.
	file, length uint64
}

func (o op) String() string {
	text := strings.TrimSpace(fmt.Sprint(o.verb, " ", o.path, " ", o.dst))
	for _, option := range []struct {
		set  bool
		text string
	}{
		{o.mode != 0, fmt.Sprintf("mode=%o", o.mode)},
		{o.parents, "parents"}, {o.overwrite, "overwrite"}, {o.recursive, "recursive"},
		{o.file != 0, fmt.Sprint("#", o.file)}, {o.length != 0, fmt.Sprint("length=", o.length)},
		{o.user != "", "as=" + o.user},
	} {
		if option.set {
			text += " " + option.text
		}
	}
	return text
}

// A result is "ok", "false", "none" or the simple name of an exception's class.
type result string

const (
	ok           result = "ok"
	declined     result = "false"
	none         result = "none"
	notFound     result = "FileNotFoundException"
	exists       result = "FileAlreadyExistsException"
	beingCreated result = "AlreadyBeingCreatedException"
	notDirectory result = "ParentNotDirectoryException"
	notEmpty     result = "PathIsNotEmptyDirectoryException"
	denied       result = "AccessControlException"
	failed       result = "IOException"
)

// An answer is what a client learns from a call.
type answer struct {
	result result
	// inodes is what create made or stat found, or a listing.
	inodes []sighting
	count  int
	// message is an exception's. The model has no opinion of it.
	message string
}

// A sighting describes an inode. A listing has names, and the others have
// attributes.
type sighting struct {
	id   uint64
	dir  bool
	name string

	mode   uint32
	length uint64
}

func sight(name string, id uint64, dir bool, mode uint32, length uint64) sighting {
	if name != "" {
		return sighting{id: id, dir: dir, name: name}
	}
	return sighting{id: id, dir: dir, mode: mode, length: length}
}

func (a answer) equal(other answer) bool {
	return a.result == other.result && a.count == other.count && a.message == other.message && slices.Equal(a.inodes, other.inodes)
}

func (a answer) String() string {
	text := string(a.result)
	if a.message != "" {
		text += ": " + a.message
	}
	if a.count != 0 {
		text += fmt.Sprint(" ", a.count)
	}
	for _, s := range a.inodes {
		text += " " + s.name
		if s.dir {
			text += "/"
		}
		if text += fmt.Sprint("#", s.id); s.name == "" {
			text += fmt.Sprintf(" mode=%o length=%d", s.mode, s.length)
		}
	}
	return text
}
