package carry

import "herdfs/internal/fsimage"

// Counts sum up a namespace.
type Counts struct {
	Files int64 `json:"files"`
	// Directories include the root.
	Directories int64 `json:"directories"`
	Symlinks    int64 `json:"symlinks"`
	// Unlisted are those of the above that are in no directory.
	Unlisted int64 `json:"unlisted"`
	Blocks   int64 `json:"blocks"`
	// Replicas are as many as replication asks for.
	Replicas int64 `json:"replicas"`
	Bytes    int64 `json:"bytes"`
	XAttrs   int64 `json:"xattrs"`
	Tokens   int64 `json:"tokens"`

	// nameBytes are stored twice, and valueBytes, of xattrs and links, once.
	nameBytes, valueBytes int64
}

func (c *Counts) add(n *fsimage.Inode) {
	switch n.Type {
	case fsimage.File:
		c.Files++
	case fsimage.Directory:
		c.Directories++
	case fsimage.Symlink:
		c.Symlinks++
	}
	c.Blocks += int64(len(n.Blocks))
	c.Replicas += int64(len(n.Blocks)) * int64(n.Replication)
	for _, b := range n.Blocks {
		c.Bytes += b.Length
	}
	c.XAttrs += int64(len(n.XAttrs))
	for _, x := range n.XAttrs {
		c.valueBytes += int64(len(x.Name) + len(x.Value))
	}
	c.nameBytes += int64(len(n.Name))
	c.valueBytes += int64(len(n.Target))
}

// Sizes are the bytes to provide for a namespace once its datanodes have reported, in each store.
type Sizes struct {
	Embedded int64 `json:"embedded"`
	InnoDB   int64 `json:"innodb"`
	// NDB is the DataMemory of each data node, if there is one node group.
	NDB int64 `json:"ndb"`
}

// costs are what a store takes for each thing, with its indexes.
type costs struct {
	// inode is with a name of measuredName bytes.
	inode, block, replica int64
	// small is a row that says little more than whose it is: a directory's, a link's or an xattr's.
	small int64
	// slack is the percentage to add, and fixed what an empty store needs.
	slack, fixed int64
}

const measuredName = 32

// BenchmarkRowSizes measures the first two. NDB's are in docs/ndb.md.
var (
	embeddedCosts = costs{inode: 146, block: 58, replica: 77, small: 24, slack: 100, fixed: 512 << 20}
	innoDBCosts   = costs{inode: 390, block: 242, replica: 263, small: 79, slack: 100, fixed: 512 << 20}
	ndbCosts      = costs{inode: 408, block: 252, replica: 244, small: 93, slack: 50, fixed: 64 << 20}
)

func (c *Counts) sizes() Sizes {
	inodes := c.Files + c.Directories + c.Symlinks
	size := func(of costs) int64 {
		rows := inodes*of.inode + 2*max(0, c.nameBytes-inodes*measuredName) + c.Blocks*of.block + c.Replicas*of.replica +
			(c.Directories+c.Symlinks+c.XAttrs+c.Tokens)*of.small + c.valueBytes
		return rows + rows*of.slack/100 + of.fixed
	}
	return Sizes{Embedded: size(embeddedCosts), InnoDB: size(innoDBCosts), NDB: size(ndbCosts)}
}
