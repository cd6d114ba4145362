package fsimage

import (
	"encoding/binary"
	"errors"
	"fmt"
	"math"
)

// An inodeDecoder fills one Inode again and again, and allocates only for what is new to it.
type inodeDecoder struct {
	Inode
	strings *stringTable
	lastID  int64
	sawRoot bool

	lease Lease
	quota Quota
	// parties are the numbers of Owner and Group, which most inodes share with the one before.
	parties    uint64
	xattrNames map[uint32]string
}

func (d *inodeDecoder) decode(f fields) error {
	d.Inode = Inode{Owner: d.Owner, Group: d.Group, ACL: d.ACL[:0], XAttrs: d.XAttrs[:0], Blocks: d.Blocks[:0]}
	var declared, found uint64
	var body []byte
	for f.next() {
		switch f.tag {
		case 1<<3 | varint:
			declared = f.number
		case 2<<3 | varint:
			d.ID = f.int64()
		case 3<<3 | delimited:
			d.Name = f.bytes
		case 4<<3 | delimited, 5<<3 | delimited, 6<<3 | delimited:
			found, body = f.tag>>3-3, f.bytes
		}
	}
	if f.err != nil {
		return f.err
	}
	d.Type = Type(found)
	var err error
	switch {
	case d.ID <= 0 || d.ID > d.lastID:
		err = fmt.Errorf("ids were given out only from 1 to %d", d.lastID)
	case found == 0 || declared != found:
		err = fmt.Errorf("it has type %d, but not the fields of that", declared)
	case d.ID == RootID && (d.Type != Directory || d.sawRoot):
		err = errors.New("it has the root's id, but is not the root")
	case d.Type == File:
		err = d.file(fields{rest: body})
	case d.Type == Directory:
		err = d.directory(fields{rest: body})
	default:
		err = d.symlink(fields{rest: body})
	}
	if err != nil {
		return fmt.Errorf("inode %d: %w", d.ID, err)
	}
	d.sawRoot = d.sawRoot || d.ID == RootID
	return nil
}

// narrow returns a field's value, which has to fit a smaller type.
func narrow[N uint8 | uint16](f *fields, what string) N {
	if f.number > uint64(^N(0)) {
		f.err = fmt.Errorf("its %s is %d", what, f.number)
	}
	return N(f.number)
}

func (d *inodeDecoder) file(f fields) error {
	var permission uint64
	for f.next() {
		switch f.tag {
		case 1<<3 | varint:
			d.Replication = narrow[uint16](&f, "replication")
		case 2<<3 | varint:
			d.ModTime = f.int64()
		case 3<<3 | varint:
			d.AccessTime = f.int64()
		case 4<<3 | varint:
			d.BlockSize = f.int64()
		case 5<<3 | fixed64:
			permission = f.number
		case 6<<3 | delimited:
			f.err = d.block(fields{rest: f.bytes})
		case 7<<3 | delimited:
			f.err = d.holder(fields{rest: f.bytes})
		case 8<<3 | delimited:
			f.err = d.acl(fields{rest: f.bytes})
		case 9<<3 | delimited:
			f.err = d.xattrs(fields{rest: f.bytes})
		case 10<<3 | varint:
			d.Policy = narrow[uint8](&f, "storage policy")
		case 11<<3 | varint:
			d.Striped = d.Striped || f.number != 0
		case 12<<3 | varint:
			d.Striped, d.ECPolicy = true, uint8(f.number)
		}
	}
	if f.err != nil {
		return f.err
	}
	return d.permission(permission)
}

func (d *inodeDecoder) directory(f fields) error {
	var permission uint64
	d.quota = NoQuota()
	for f.next() {
		switch f.tag {
		case 1<<3 | varint:
			d.ModTime = f.int64()
		case 2<<3 | varint:
			if d.ID != RootID || f.number != math.MaxInt64 {
				d.limit(&d.quota.Names, f.int64())
			}
		case 3<<3 | varint:
			d.limit(&d.quota.Space, f.int64())
		case 4<<3 | fixed64:
			permission = f.number
		case 5<<3 | delimited:
			f.err = d.acl(fields{rest: f.bytes})
		case 6<<3 | delimited:
			f.err = d.xattrs(fields{rest: f.bytes})
		case 7<<3 | delimited:
			f.err = d.typeQuotas(fields{rest: f.bytes})
		}
	}
	if f.err != nil {
		return f.err
	}
	return d.permission(permission)
}

func (d *inodeDecoder) symlink(f fields) error {
	var permission uint64
	for f.next() {
		switch f.tag {
		case 1<<3 | fixed64:
			permission = f.number
		case 2<<3 | delimited:
			d.Target = f.bytes
		case 3<<3 | varint:
			d.ModTime = f.int64()
		case 4<<3 | varint:
			d.AccessTime = f.int64()
		}
	}
	if f.err != nil {
		return f.err
	}
	return d.permission(permission)
}

func (d *inodeDecoder) permission(packed uint64) (err error) {
	d.Mode = uint16(packed)
	if packed>>ownerShift == 0 {
		return errors.New("it has no owner")
	}
	if packed>>groupShift == d.parties {
		return nil
	}
	d.parties = packed >> groupShift
	if d.Owner, err = d.strings.lookUp(userName, uint32(packed>>ownerShift)); err != nil {
		return err
	}
	d.Group, err = d.strings.lookUp(groupName, uint32(d.parties&serialMask))
	return err
}

func (d *inodeDecoder) block(f fields) error {
	var b Block
	var hasID, hasStamp bool
	for f.next() {
		switch f.tag {
		case 1<<3 | varint:
			b.ID, hasID = f.int64(), true
		case 2<<3 | varint:
			b.Stamp, hasStamp = f.int64(), true
		case 3<<3 | varint:
			b.Length = f.int64()
		}
	}
	if f.err == nil && (!hasID || !hasStamp) {
		return errors.New("a block lacks its id or its generation stamp")
	}
	d.Blocks = append(d.Blocks, b)
	return f.err
}

func (d *inodeDecoder) holder(f fields) error {
	d.lease, d.Lease = Lease{}, &d.lease
	for f.next() {
		switch f.tag {
		case 1<<3 | delimited:
			d.lease.Client = f.string()
		case 2<<3 | delimited:
			d.lease.Machine = f.string()
		}
	}
	return f.err
}

func (d *inodeDecoder) acl(f fields) error {
	add := func(packed uint32) {
		var e ACLEntry
		e, f.err = d.strings.unpackACLEntry(packed)
		d.ACL = append(d.ACL, e)
	}
	for f.next() {
		switch f.tag {
		case 2<<3 | fixed32:
			add(uint32(f.number))
		case 2<<3 | delimited:
			if len(f.bytes)%4 != 0 {
				return errMalformed
			}
			for b := f.bytes; len(b) > 0 && f.err == nil; b = b[4:] {
				add(binary.LittleEndian.Uint32(b))
			}
		}
	}
	return f.err
}

func (d *inodeDecoder) xattrs(f fields) error {
	for f.next() {
		if f.tag == 1<<3|delimited {
			f.err = d.xattr(fields{rest: f.bytes})
		}
	}
	return f.err
}

func (d *inodeDecoder) xattr(f fields) (err error) {
	var packed uint32
	var x XAttr
	for f.next() {
		switch f.tag {
		case 1<<3 | fixed32:
			packed = uint32(f.number)
		case 2<<3 | delimited:
			x.Value = f.bytes
		}
	}
	if f.err != nil {
		return f.err
	}
	if x.Name = d.xattrNames[packed]; x.Name == "" {
		if x.Name, err = d.strings.unpackXAttrName(packed); err != nil {
			return err
		}
		if d.xattrNames == nil {
			d.xattrNames = map[uint32]string{}
		}
		d.xattrNames[packed] = x.Name
	}
	switch {
	case d.Type != Directory || x.Name != policyXAttr:
		d.XAttrs = append(d.XAttrs, x)
	case len(x.Value) != 1:
		return fmt.Errorf("its storage policy has %d bytes", len(x.Value))
	default:
		d.Policy = x.Value[0]
	}
	return nil
}

// limit sets part of the quota. Any negative number is no limit.
func (d *inodeDecoder) limit(part *int64, to int64) {
	if to >= 0 {
		*part, d.Quota = to, &d.quota
	}
}

func (d *inodeDecoder) typeQuotas(f fields) error {
	for f.next() {
		if f.tag == 1<<3|delimited {
			f.err = d.typeQuota(fields{rest: f.bytes})
		}
	}
	return f.err
}

func (d *inodeDecoder) typeQuota(f fields) error {
	var storageType uint64
	var limit int64
	for f.next() {
		switch f.tag {
		case 1<<3 | varint:
			storageType = f.number
		case 2<<3 | varint:
			limit = f.int64()
		}
	}
	if f.err != nil {
		return f.err
	}
	if storageType == 0 || storageType >= uint64(len(d.quota.ByType)) {
		return fmt.Errorf("it has a quota on storage type %d, which there is not", storageType)
	}
	d.limit(&d.quota.ByType[storageType], limit)
	return nil
}
