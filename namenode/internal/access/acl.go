package access

import (
	"cmp"
	"slices"

	"herdfs/ndbschema"
)

// A Class says whom an [Entry] is about. They are numbered as on the wire.
type Class int

// The classes. With no name, a user is the owner and a group is the inode's.
const (
	ClassUser Class = iota
	ClassGroup
	// ClassMask limits what named users and all groups are granted.
	ClassMask
	ClassOther
)

// An Entry is a line of an access control list.
type Entry struct {
	// Default means that the entry is not for the directory, but for its new entries.
	Default bool
	Class   Class
	Name    string
	Grant   Action
}

// An ACL is a list of entries in order, those that are not defaults first.
//
// An inode's list is kept in two parts, as in POSIX. Its mode has the owner's entry,
// the others', and the mask, or the group's entry if there is no mask. All further
// entries are its *extension*, which most inodes lack.
type ACL []Entry

func compareEntries(a, b Entry) int {
	if a.Default != b.Default {
		if a.Default {
			return 1
		}
		return -1
	}
	return cmp.Or(cmp.Compare(a.Class, b.Class), cmp.Compare(a.Name, b.Name))
}

// find returns the index of the entry that differs from like only in its grant, or -1.
func (acl ACL) find(like Entry) int {
	return slices.IndexFunc(acl, func(e Entry) bool { return compareEntries(e, like) == 0 })
}

func (acl ACL) has(like Entry) bool { return acl.find(like) >= 0 }

// split parts the entries that apply to an inode from the defaults.
func (acl ACL) split() (own, defaults ACL) {
	i := slices.IndexFunc(acl, func(e Entry) bool { return e.Default })
	if i < 0 {
		i = len(acl)
	}
	return slices.Clip(acl[:i]), acl[i:]
}

// Whole returns the list of an inode that has mode and this extension.
func (acl ACL) Whole(mode int64) ACL {
	own, defaults := acl.split()
	middle := Entry{Class: ClassGroup, Grant: Action(mode>>3) & All}
	if len(own) > 0 {
		middle.Class = ClassMask
	}
	owner, other := Entry{Class: ClassUser, Grant: Action(mode>>6) & All}, Entry{Class: ClassOther, Grant: Action(mode) & All}
	return slices.Concat(ACL{owner}, own, ACL{middle, other}, defaults)
}

// parts is the inverse of [ACL.Whole]. It keeps the sticky bit of oldMode.
func (acl ACL) parts(oldMode int64) (mode int64, extension ACL) {
	own, defaults := acl.split()
	middle, other := len(own)-2, len(own)-1
	mode = oldMode&Sticky | int64(own[0].Grant<<6|own[middle].Grant<<3|own[other].Grant)
	return mode, slices.Concat(own[1:middle], defaults)
}

// inherited returns the whole list of a new inode in a directory with this extension,
// or nil if there are no defaults. It grants no more than mode asks for.
func (acl ACL) inherited(mode int64, isDir bool) ACL {
	_, defaults := acl.split()
	if len(defaults) == 0 {
		return nil
	}
	own := slices.Clone(defaults)
	for i := range own {
		own[i].Default = false
	}
	own[0].Grant &= Action(mode >> 6)
	own[len(own)-2].Grant &= Action(mode >> 3)
	own[len(own)-1].Grant &= Action(mode)
	if isDir {
		return append(own, defaults...)
	}
	return own
}

// grants judges a user other than the owner by an extension's own entries.
func (acl ACL) grants(u *User, action Action, inode *ndbschema.Inode) bool {
	mask, member := Action(inode.Mode>>3), false
	for _, e := range acl {
		switch granted := e.Grant&mask&action == action; {
		case e.Class == ClassUser && e.Name == u.Name:
			return granted
		case e.Class == ClassGroup && u.InGroup(cmp.Or(e.Name, inode.Group)):
			if granted {
				return true
			}
			member = true
		}
	}
	return !member && Action(inode.Mode)&action == action
}
