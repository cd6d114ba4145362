package fsimage

import (
	"encoding/binary"
	"errors"
	"fmt"
	"math"

	"herdfs/internal/hdfspb"
)

// Apache packs a file's fields into so many bits, and an xattr's length into 16.
const (
	maxReplication = 1<<11 - 1
	maxBlockSize   = 1<<48 - 1
	maxPolicy      = 1<<4 - 1
	maxXAttrValue  = 1<<16 - 1
)

// An inodeEncoder keeps a buffer for each depth of message.
type inodeEncoder struct {
	strings                 stringNumberer
	inode, body, list, item message
}

// encode returns an inode's record, which lasts until the next call.
func (e *inodeEncoder) encode(n *Inode) (message, error) {
	if n.ID <= 0 || n.Owner == "" || n.ID == RootID && n.Type != Directory || (n.ID == RootID) != (len(n.Name) == 0) {
		return nil, errors.New("it needs an id, an owner, and a name unless it is the root directory")
	}
	owner, err := e.strings.number(n.Owner)
	if err != nil {
		return nil, err
	}
	group, err := e.strings.number(n.Group)
	if err != nil {
		return nil, err
	}
	permission := uint64(owner)<<ownerShift | uint64(group)<<groupShift | uint64(n.Mode)
	switch n.Type {
	case File:
		err = e.file(n, permission)
	case Directory:
		err = e.directory(n, permission)
	case Symlink:
		e.body = e.body[:0].fixed64(1, permission).bytes(2, n.Target).int(3, n.ModTime).int(4, n.AccessTime)
		if len(n.ACL) > 0 || len(n.XAttrs) > 0 {
			err = errors.New("a link can have no ACL and no xattrs")
		}
	default:
		err = fmt.Errorf("there is no type %d", n.Type)
	}
	e.inode = e.inode[:0].int(1, int64(n.Type)).int(2, n.ID).bytes(3, n.Name).bytes(3+uint64(n.Type), e.body)
	return e.inode, err
}

func (e *inodeEncoder) file(n *Inode, permission uint64) error {
	if n.Replication > maxReplication || n.BlockSize < 0 || n.BlockSize > maxBlockSize || n.Policy > maxPolicy {
		return fmt.Errorf("an image cannot hold replication %d with block size %d and storage policy %d", n.Replication, n.BlockSize, n.Policy)
	}
	e.body = e.body[:0]
	if !n.Striped {
		e.body = e.body.int(1, int64(n.Replication))
	}
	e.body = e.body.int(2, n.ModTime).int(3, n.AccessTime).int(4, n.BlockSize).fixed64(5, permission)
	for _, b := range n.Blocks {
		e.item = e.item[:0].int(1, b.ID).int(2, b.Stamp).int(3, b.Length)
		e.body = e.body.bytes(6, e.item)
	}
	if n.Lease != nil {
		e.item = e.item[:0].string(1, n.Lease.Client).string(2, n.Lease.Machine)
		e.body = e.body.bytes(7, e.item)
	}
	err := errors.Join(e.acl(8, n.ACL), e.xattrs(9, n.XAttrs))
	e.body = e.body.int(10, int64(n.Policy))
	if n.Striped {
		e.body = e.body.int(11, 1).int(12, int64(n.ECPolicy))
	}
	return err
}

func (e *inodeEncoder) directory(n *Inode, permission uint64) error {
	quota := NoQuota()
	if n.Quota != nil {
		quota = *n.Quota
	}
	if n.ID == RootID && quota.Names < 0 {
		quota.Names = math.MaxInt64
	}
	e.body = e.body[:0].int(1, n.ModTime).int(2, quota.Names).int(3, quota.Space).fixed64(4, permission)
	xattrs := n.XAttrs
	if n.Policy != 0 {
		xattrs = append([]XAttr{{policyXAttr, []byte{n.Policy}}}, xattrs...)
	}
	err := errors.Join(e.acl(5, n.ACL), e.xattrs(6, xattrs))
	e.list = e.list[:0]
	for t, limit := range quota.ByType {
		if limit >= 0 && t != 0 && t != int(hdfspb.StorageType_RAM_DISK) {
			e.item = e.item[:0].int(1, int64(t)).int(2, limit)
			e.list = e.list.bytes(1, e.item)
		}
	}
	if len(e.list) > 0 {
		e.body = e.body.bytes(7, e.list)
	}
	return err
}

func (e *inodeEncoder) acl(field uint64, entries []ACLEntry) error {
	if len(entries) == 0 {
		return nil
	}
	e.item = e.item[:0]
	for _, entry := range entries {
		packed, err := e.strings.packACLEntry(entry)
		if err != nil {
			return err
		}
		e.item = binary.LittleEndian.AppendUint32(e.item, packed)
	}
	e.list = e.list[:0].bytes(2, e.item)
	e.body = e.body.bytes(field, e.list)
	return nil
}

func (e *inodeEncoder) xattrs(field uint64, xattrs []XAttr) error {
	if len(xattrs) == 0 {
		return nil
	}
	e.list = e.list[:0]
	for _, x := range xattrs {
		packed, err := e.strings.packXAttrName(x.Name)
		if err != nil {
			return err
		}
		if len(x.Value) > maxXAttrValue {
			return fmt.Errorf("the value of %q has %d bytes, and an image can hold %d", x.Name, len(x.Value), maxXAttrValue)
		}
		if e.item = e.item[:0].fixed32(1, packed); len(x.Value) > 0 {
			e.item = e.item.bytes(2, x.Value)
		}
		e.list = e.list.bytes(1, e.item)
	}
	e.body = e.body.bytes(field, e.list)
	return nil
}
