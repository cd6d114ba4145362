package load

import (
	"errors"
	"strconv"
)

var errNoFiles = errors.New("the client has no file of its own left")

// An action is an operation with its arguments.
type action struct {
	op   op
	path string
	// text is a rename's destination, or a group.
	text string
	// number is a mode or a replication to set, or what the reply must have: an id, or so many files.
	number uint64
}

// plan chooses what an operation acts on.
func (c *Client) plan(o op) (action, error) {
	switch {
	case o == opCreate || o == opMkdir:
		return action{op: o, path: c.newPath()}, nil
	case o != opRename && o != opDelete:
		return c.planOnTree(o, c.tree.pick(c.rng)), nil
	case len(c.files) == 0:
		return action{}, errNoFiles
	case o == opRename:
		return action{op: o, path: c.files[0], text: c.newPath()}, nil
	default:
		return action{op: o, path: c.files[0]}, nil
	}
}

// planOnTree acts on file number i, or on its directory.
func (c *Client) planOnTree(o op, i int) action {
	switch dir := i / filesPerDir; o {
	case opStatDir:
		node := c.tree.dir(dir)
		return action{op: o, path: node.path, number: node.id}
	case opListDir:
		return action{op: o, path: c.tree.Dir(dir), number: uint64(c.tree.filesIn(dir))}
	case opChmod:
		return action{op: o, path: c.tree.file(i).path, number: uint64(0o600 | c.tree.edit(i)%0o100)}
	case opChown:
		return action{op: o, path: c.tree.file(i).path, text: "group" + strconv.Itoa(int(c.tree.edit(i)%16))}
	case opSetReplication:
		return action{op: o, path: c.tree.file(i).path, number: uint64(4 + c.tree.edit(i)%16)}
	default:
		node := c.tree.file(i)
		return action{op: o, path: node.path, number: node.id}
	}
}

// newPath makes up a name in a directory that is chosen without skew. With it,
// the hottest directories would soon hold thousands of files, and the faster a
// system created them the more its listings would cost.
func (c *Client) newPath() string {
	if len(c.homes) > 0 {
		return c.NewName(c.homes[c.rng.IntN(len(c.homes))])
	}
	return c.NewName(c.tree.Dir(c.rng.IntN(c.tree.dirs)))
}

// note keeps track of what the client has made.
func (c *Client) note(a action) {
	switch a.op {
	case opCreate:
		c.files = append(c.files, a.path)
	case opMkdir:
		c.dirs = append(c.dirs, a.path)
	case opRename:
		c.files = append(c.files[1:], a.text)
	case opDelete:
		c.files = c.files[1:]
	default:
	}
}
