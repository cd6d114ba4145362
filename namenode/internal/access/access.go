// Package access decides what a user may do to an inode.
package access

import (
	"cmp"
	"slices"

	"herdfs/namenode/internal/fault"
	"herdfs/ndbschema"
)

// An Action is a set of permission bits.
type Action int64

// The actions.
const (
	Execute Action = 1 << iota
	Write
	Read
	All = Read | Write | Execute
)

// String returns Hadoop's name for the action.
func (a Action) String() string {
	return [...]string{"NONE", "EXECUTE", "WRITE", "WRITE_EXECUTE", "READ", "READ_EXECUTE", "READ_WRITE", "ALL"}[a&All]
}

const (
	// Sticky is the mode bit that keeps users from removing each other's entries.
	Sticky = 0o1000
	// ModeMask is the mode bits that HDFS keeps.
	ModeMask = 0o1777
)

// A User is a caller. It is shared between calls, and never changes.
type User struct {
	Name   string
	Groups []string
	// Super means that no permission is checked.
	Super bool
	// enforced is set if Super is true only because permissions are off.
	enforced *User
	// serial is 0 unless the user is one that [Users] has made.
	serial uint64
}

// Identity returns a number that only users with the same rights have, in this process, if the
// user has such a number.
func (u *User) Identity() (_ uint64, ok bool) {
	if u.Super {
		return 0, true
	}
	return u.serial, u.serial != 0
}

// Enforced returns the user as they would be with permissions on. As in Apache, only an
// owner may change permissions, and only a superuser see trusted xattrs, even with them off.
func (u *User) Enforced() *User { return cmp.Or(u.enforced, u) }

// InGroup reports whether the user belongs to a group.
func (u *User) InGroup(group string) bool { return slices.Contains(u.Groups, group) }

// May reports whether an inode grants the action, by its mode and [ExtensionOf] it.
func (u *User) May(action Action, inode *ndbschema.Inode, extension ACL) bool {
	granted := Action(inode.Mode)
	switch own, _ := extension.split(); {
	case u.Super:
		return true
	case u.Name == inode.Owner:
		granted >>= 6
	case len(own) > 0:
		return own.grants(u, action, inode)
	case u.InGroup(inode.Group):
		granted >>= 3
	}
	return granted&action == action
}

// Owns reports whether the user has an owner's rights over the inode.
func (u *User) Owns(inode *ndbschema.Inode) bool { return u.Super || u.Name == inode.Owner }

// MayUnlink reports whether dir's sticky bit lets the user remove entry.
func (u *User) MayUnlink(dir, entry *ndbschema.Inode) bool {
	return dir.Mode&Sticky == 0 || u.Owns(dir) || u.Owns(entry)
}

// Denial is the refusal that goes with [User.May].
func (u *User) Denial(action Action, path string, inode *ndbschema.Inode) error {
	return fault.Denied.Errorf("Permission denied: user=%s, access=%s, inode=%s", u.Name, action, describe(path, inode))
}

// OwnerDenial is the refusal that goes with [User.Owns].
func (u *User) OwnerDenial(path string) error {
	return fault.Denied.Errorf("Permission denied. user=%s is not the owner of inode=%s", u.Name, path)
}

// SuperuserDenial refuses what only a superuser may do.
func (u *User) SuperuserDenial() error {
	return fault.Denied.Errorf("Access denied for user %s. Superuser privilege is required", u.Name)
}

// UnlinkDenial is the refusal that goes with [User.MayUnlink].
func (u *User) UnlinkDenial(dirPath string, dir *ndbschema.Inode, path string, entry *ndbschema.Inode) error {
	return fault.Denied.Errorf("Permission denied by sticky bit: user=%s, path=%s, parent=%s",
		u.Name, describe(path, entry), describe(dirPath, dir))
}

// describe writes an inode as "/a":alice:staff:drwxr-xr-x.
func describe(path string, inode *ndbschema.Inode) string {
	kind := "-"
	if inode.IsDir() {
		kind = "d"
	}
	return `"` + path + `":` + inode.Owner + ":" + inode.Group + ":" + kind + ModeText(inode.Mode)
}

// ModeText writes a mode as rwxr-xr-x.
func ModeText(mode int64) string {
	text := []byte("rwxrwxrwx")
	for bit := range 9 {
		if mode&(1<<bit) == 0 {
			text[8-bit] = '-'
		}
	}
	if mode&Sticky != 0 {
		text[8] = "Tt"[mode&1]
	}
	return string(text)
}
