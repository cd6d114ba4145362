package namespace

import (
	"context"
	"fmt"
	"strconv"
	"strings"
	"time"

	"herdfs/dal"
	"herdfs/namenode/internal/access"
	"herdfs/namenode/internal/blocks"
	"herdfs/namenode/internal/fault"
	"herdfs/namenode/internal/leases"
	"herdfs/namenode/internal/quota"
	"herdfs/namenode/internal/retries"
	"herdfs/namenode/internal/storagepolicy"
	"herdfs/ndbschema"
)

// Mkdirs makes a directory, unless there is one.
func (ns *Namespace) Mkdirs(ctx context.Context, user *access.User, src string, modes Modes, createParent bool) error {
	b, err := ns.newBuilder(ctx, src)
	if err != nil {
		return err
	}
	_, err = ns.change(ctx, b.now, func(tx *dal.Tx) (none retries.Answer, _ error) {
		return none, b.mkdirs(tx, user, modes, createParent)
	})
	return err
}

func (b builder) mkdirs(tx *dal.Tx, user *access.User, modes Modes, createParent bool) error {
	c, err := resolveNew(tx, user, b.path)
	if err != nil {
		return err
	}
	if existing := c.target(); existing != nil {
		if existing.IsDir() {
			return nil
		}
		return fault.Exists.Errorf("Path is not a directory: %s", c.path)
	}
	if err := c.checkAdd(); err != nil {
		return err
	}
	if err := b.addParents(c, modes, createParent); err != nil {
		return err
	}
	return b.addDirectory(c, modes)
}

// A NewFile is a request to create a file.
type NewFile struct {
	Path   string
	Holder string
	Modes
	Replication int64
	BlockSize   int64
	// Policy is the id of a storage policy of the file's own, if it is to have one.
	Policy int64
	// Create allows a path that is free, and Overwrite one that a file has.
	Create, Overwrite bool
	CreateParent      bool
}

// Create makes an empty file, open for its holder to write.
func (ns *Namespace) Create(ctx context.Context, user *access.User, req NewFile) (*Status, error) {
	if err := ns.checkNewFile(req); err != nil {
		return nil, err
	}
	b, err := ns.newBuilder(ctx, req.Path)
	if err != nil {
		return nil, err
	}
	var reclaim bool
	// The answer is the new file's id and inheritance, or 0 if there was a file already.
	answer, err := ns.change(ctx, b.now, func(tx *dal.Tx) (none retries.Answer, err error) {
		c, err := resolveNew(tx, user, b.path)
		if err != nil {
			return none, err
		}
		if err := c.checkAdd(); err != nil {
			return none, err
		}
		switch old := c.target(); {
		case old == nil && !req.Create:
			err = fault.NotFound.Errorf("Can't overwrite non-existent %s", c.path)
		case old == nil:
			err = b.addParents(c, Modes{Masked: c.lowest.Mode}, req.CreateParent)
		case old.IsDir():
			err = fault.Exists.Errorf("%s already exists as a directory", c.path)
		case !req.Overwrite:
			// The refusal comes after the commit, which may close the old file.
			return none, takeOver(tx, c, req.Holder, b.now)
		default:
			reclaim, err = b.clear(c)
		}
		if err != nil {
			return none, err
		}
		return b.addFile(c, req)
	})
	switch {
	case err != nil:
		return nil, err
	case answer.Result == 0:
		return nil, fault.Exists.Errorf("%s already exists", b.path)
	case reclaim:
		ns.Deleted.Ring()
	}
	return req.status(user, answer)
}

// clear deletes the file that is to be overwritten.
func (b builder) clear(c *chain) (reclaim bool, err error) {
	if err := c.checkTarget(access.Write); err != nil {
		return false, err
	}
	if err := c.refund(quota.Of(c.target())); err != nil {
		return false, err
	}
	reclaim, err = destroy(c.tx, c.target(), b.now)
	c.pop()
	return reclaim, err
}

func (b builder) addFile(c *chain, req NewFile) (none retries.Answer, _ error) {
	file := b.newInode(c, ndbschema.TypeFile, req.Masked)
	req.fill(file, b.now)
	// A file keeps this one policy wherever it goes.
	if file.Policy == storagepolicy.Unset && c.policy() == storagepolicy.LazyPersist {
		file.Policy = storagepolicy.LazyPersist
	}
	if err := b.inheritACL(c, file, req.Modes); err != nil {
		return none, err
	}
	leases.Grant(c.tx, file, req.Holder, b.now)
	if err := b.add(c, file); err != nil {
		return none, err
	}
	return retries.Answer{Result: file.ID, Detail: inheritance(file, c.policy())}, nil
}

func (req NewFile) fill(file *ndbschema.Inode, now time.Time) {
	file.ModTime, file.AccessTime = now.UnixMilli(), now.UnixMilli()
	file.Replication, file.BlockSize, file.Policy = req.Replication, req.BlockSize, req.Policy
}

// inheritance writes what a new file took from its directory: three numbers and its
// group, with spaces between.
func inheritance(file *ndbschema.Inode, policy int64) string {
	var text []byte
	for _, n := range [...]int64{file.Mode, file.ACL, policy} {
		text = append(strconv.AppendInt(text, n, 10), ' ')
	}
	return string(append(text, file.Group...))
}

// status describes the file that req made, as it was then.
func (req NewFile) status(user *access.User, answer retries.Answer) (_ *Status, err error) {
	file := &ndbschema.Inode{ID: answer.Result, Type: ndbschema.TypeFile, Owner: user.Name, Group: answer.Detail}
	req.fill(file, answer.At)
	status := &Status{Inode: file}
	for _, n := range [...]*int64{&file.Mode, &file.ACL, &status.Policy} {
		var word string
		word, file.Group, _ = strings.Cut(file.Group, " ")
		if *n, err = strconv.ParseInt(word, 10, 64); err != nil {
			return nil, fmt.Errorf("%w: the answer %q to a create", dal.ErrCorrupt, answer.Detail)
		}
	}
	return status, nil
}

func (ns *Namespace) checkNewFile(req NewFile) error {
	if req.BlockSize < ns.Limits.MinBlockSize {
		return fault.Failed.Errorf("Specified block size %d is less than configured minimum value dfs.namenode.fs-limits.min-block-size=%d",
			req.BlockSize, ns.Limits.MinBlockSize)
	}
	return ns.checkReplication(req.Path, req.Replication)
}

// takeOver closes the target of c if its writer has gone, and refuses if the file
// must stay open.
func takeOver(tx *dal.Tx, c *chain, holder string, now time.Time) error {
	file := c.target()
	if !file.Open {
		return nil
	}
	lease, err := leases.Of(tx, file)
	if err != nil {
		return err
	}
	lapsed, err := leases.Lapsed(tx, lease, now)
	if err != nil {
		return err
	}
	const refusal = "Failed to CREATE_FILE %s for %s because "
	if !lapsed || lease.Holder == holder {
		return fault.BeingCreated.Errorf(refusal+"this file lease is currently owned by %s", c.path, holder, lease.Holder)
	}
	tail, err := blocks.LoadTail(tx, file)
	if err != nil {
		return err
	}
	if len(tail.Incomplete()) > 0 {
		return fault.BeingCreated.Errorf(refusal+"%s left it unfinished, and %v: overwrite or delete it",
			c.path, holder, lease.Holder, fault.Lacking("block recovery"))
	}
	return closeFile(c, now)
}
