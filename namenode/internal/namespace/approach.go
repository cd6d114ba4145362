package namespace

import (
	"encoding/binary"

	"herdfs/dal"
	"herdfs/ndbschema"
)

// maxRecalledDepth is that of the longest path whose way is worth remembering.
const maxRecalledDepth = 64

// approaches keeps the chain from the root to a directory, for one user. Most of a call's reading
// is of that way, which other calls have taken just before.
var approaches = dal.Memo[chain]{Name: (*chain).nameApproach, Answer: (*chain).visitApproach, Work: (*chain).walkApproach}

// approach takes a new chain to the directory of its target, or as far as that way exists.
func (c *chain) approach() error {
	if _, lasting := c.user.Identity(); !lasting || len(c.path) < 2 || len(c.path) > maxRecalledDepth || c.path.isReserved() {
		_, err := c.walkApproach()
		return err
	}
	recalled, err := approaches.Fill(c.tx, c)
	if recalled {
		dir := c.lowest
		c.lowest, c.depth = nil, len(c.path)-2
		c.push(dir)
	}
	return err
}

// walkApproach reports whether the way is open to readers and writers alike.
func (c *chain) walkApproach() (open bool, _ error) {
	root, err := RootOf(c.tx)
	if err != nil {
		return false, err
	}
	if !c.tx.ReadOnly() && root.Has(ndbschema.SafeMode) {
		return false, safeModeRefusal(c.path.String())
	}
	open = !root.Has(ndbschema.SafeMode)
	if c.path.isReserved() {
		if c.path, err = expand(c.tx, c.path); err != nil {
			return false, err
		}
		if c.raw && !c.tx.ReadOnly() && !c.user.Super {
			return false, c.user.SuperuserDenial()
		}
	}
	if err := c.enter(root); err != nil {
		return false, err
	}
	err = c.descendTo(len(c.path) - 1)
	return open && !c.frozen && c.depth == len(c.path)-1, err
}

func (c *chain) nameApproach(name []byte) []byte {
	identity, _ := c.user.Identity()
	name = binary.AppendUvarint(name, identity)
	for _, step := range c.path[:len(c.path)-1] {
		name = append(append(name, '/'), step...)
	}
	return name
}

// visitApproach visits what [chain.push] needs in order to enter lowest again.
func (c *chain) visitApproach(columns *dal.Columns) {
	if c.lowest == nil {
		c.lowest = new(ndbschema.Inode)
	}
	ndbschema.Inodes.Visit(c.lowest, columns)
	columns.Bool("opted_out", &c.optedOut)
	columns.Bool("barred", &c.barred)
	marks := int64(len(c.marks))
	if columns.Int("marks", &marks); marks != int64(len(c.marks)) {
		c.marks = make([]mark, marks)
	}
	for i := range c.marks {
		m, depth := &c.marks[i], int64(c.marks[i].depth)
		columns.Int("depth", &depth)
		columns.Int("id", &m.id)
		columns.Bool("has_quota", &m.hasQuota)
		columns.Int("policy", &m.policy)
		columns.Int("inherited", &m.inherited)
		m.depth = int(depth)
	}
}
