package namespace

import (
	"cmp"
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
			b.witness.see(existing)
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
	Path string
	// Machine is the IP address from which Holder calls.
	Holder, Machine string
	Modes
	Replication int64
	BlockSize   int64
	// Policy is the id of a storage policy of the file's own, if it is to have one.
	Policy int64
	// Create allows a path that is free, and Overwrite one that a file has.
	Create, Overwrite bool
	CreateParent      bool
	// WholeOrNothing refuses a file whose bytes the store is not to hold.
	WholeOrNothing bool

	parcel *parcel
}

// Create makes an empty file, open for its holder to write.
func (ns *Namespace) Create(ctx context.Context, user *access.User, req NewFile) (*Status, error) {
	b, err := ns.newBuilder(ctx, req.Path)
	if err != nil {
		return nil, err
	}
	if b.path.isReserved() && !b.path.isInReservedDir() {
		return nil, fault.InvalidPath.Errorf("Invalid path name %s", b.path)
	}
	var reclaim bool
	answer, err := ns.evictingLapsed(ctx, b.now, func() (retries.Answer, error) {
		return ns.change(ctx, b.now, func(tx *dal.Tx) (answer retries.Answer, err error) {
			answer, reclaim, err = b.create(tx, user, req)
			return answer, err
		})
	})
	if err != nil {
		return nil, err
	}
	if reclaim {
		ns.Deleted.Ring()
	}
	if answer.Result == closedAtOnce {
		return nil, nil
	}
	return req.status(user, answer)
}

// closedAtOnce is the result of a create that has delivered its parcel. No inode has that id.
const closedAtOnce = 0

// create answers with the new file's id and inheritance, or with [closedAtOnce].
func (b builder) create(tx *dal.Tx, user *access.User, req NewFile) (answer retries.Answer, reclaim bool, _ error) {
	c, err := resolveNew(tx, user, b.path)
	if err != nil {
		return answer, false, err
	}
	if err := cmp.Or(req.checkPlace(c), b.ns.checkNewFile(req)); err != nil {
		return answer, false, err
	}
	switch {
	case c.target() == nil:
		err = b.addParents(c, Modes{Masked: c.lowest.Mode}, req.CreateParent)
	case req.Overwrite:
		reclaim, err = b.clear(c)
	default:
		err = cmp.Or(b.ns.checkClosed(c, creating, req.Holder, b.now), fault.Exists.Errorf("%s already exists", c.path))
	}
	if err == nil {
		answer, err = b.addFile(c, req)
	}
	return answer, reclaim, err
}

// checkPlace makes the checks that Apache makes before it looks at the file's settings.
func (req NewFile) checkPlace(c *chain) error {
	if err := c.checkAdd(); err != nil {
		return err
	}
	switch old := c.target(); {
	case old == nil && c.parent() == nil && !req.CreateParent:
		return noParent(c)
	case old == nil && !req.Create:
		return fault.NotFound.Errorf("Can't overwrite non-existent %s", c.path)
	case old != nil && old.IsDir():
		return fault.Exists.Errorf("%s already exists as a directory", c.path)
	case req.Overwrite:
		return c.checkTarget(access.Write)
	}
	return nil
}

// clear deletes the file that is to be overwritten.
func (b builder) clear(c *chain) (reclaim bool, err error) {
	if err := c.refund(quota.Of(c.target())); err != nil {
		return false, err
	}
	reclaim, err = b.ns.remove(c, overwritten, b.now)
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
	whole := req.parcel.suits(c, file)
	if !whole && req.WholeOrNothing {
		return none, fault.Unsupported.Errorf("Cannot create %s with all its data: it needs blocks", b.path)
	}
	if !whole {
		leases.Grant(c.tx, file, req.Holder, req.Machine, b.now)
	}
	if err := b.add(c, file); err != nil {
		return none, err
	}
	if whole {
		return retries.Answer{Result: closedAtOnce}, req.parcel.deliver(c, b.now)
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
	if req.BlockSize > blocks.MaxLength {
		return fault.Failed.Errorf("Specified block size %d is more than the maximum, %d", req.BlockSize, int64(blocks.MaxLength))
	}
	return ns.checkReplication(req.Path, req.Replication)
}
