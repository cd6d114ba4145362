package access

import (
	"crypto/sha256"
	"encoding/binary"
	"fmt"
	"slices"
	"strings"

	"herdfs/dal"
	"herdfs/namenode/internal/fault"
	"herdfs/ndbschema"
)

// ExtensionOf returns what an inode's list has besides its mode.
func ExtensionOf(tx *dal.Tx, inode *ndbschema.Inode) (ACL, error) {
	if inode.ACL == 0 {
		return nil, nil
	}
	row, err := ndbschema.ACLs.Get(tx, inode.ACL)
	if err != nil {
		return nil, err
	}
	if row == nil {
		return nil, fmt.Errorf("%w: ACL %d of inode %d is missing", dal.ErrCorrupt, inode.ACL, inode.ID)
	}
	var acl ACL
	for line := range strings.SplitSeq(row.Entries, "\n") {
		e, ok := parseEntry(line)
		if !ok {
			return nil, fmt.Errorf("%w: ACL %d has the entry %q", dal.ErrCorrupt, row.ID, line)
		}
		acl = append(acl, e)
	}
	return acl, nil
}

// Apply edits an inode's list, and leaves storing the inode to the caller.
func (edit Edit) Apply(tx *dal.Tx, inode *ndbschema.Inode) error {
	acl, err := ExtensionOf(tx, inode)
	if err != nil {
		return err
	}
	if acl, err = edit(acl.Whole(inode.Mode)); err != nil {
		return err
	}
	if _, defaults := acl.split(); len(defaults) > 0 && !inode.IsDir() {
		return fault.BadACL.Errorf("Invalid ACL: only directories may have a default ACL.")
	}
	return assign(tx, inode, acl, inode.Mode)
}

// Inherit gives a new inode the defaults of its directory, if that has any. They take
// the place of the umask, so mode is what was asked for without that.
func Inherit(tx *dal.Tx, dir, inode *ndbschema.Inode, mode int64) error {
	acl, err := ExtensionOf(tx, dir)
	if acl = acl.inherited(mode, inode.IsDir()); acl == nil {
		return err
	}
	return assign(tx, inode, acl, mode)
}

func assign(tx *dal.Tx, inode *ndbschema.Inode, whole ACL, oldMode int64) (err error) {
	var extension ACL
	inode.Mode, extension = whole.parts(oldMode)
	if inode.ACL = 0; len(extension) > 0 {
		inode.ACL, err = intern(tx, extension)
	}
	return err
}

// RowOf returns the row that holds an extension.
func RowOf(extension ACL) *ndbschema.ACL {
	lines := make([]string, len(extension))
	for i, e := range extension {
		lines[i] = e.String()
	}
	row := &ndbschema.ACL{Entries: strings.Join(lines, "\n")}
	sum := sha256.Sum256([]byte(row.Entries))
	row.ID = int64(binary.BigEndian.Uint64(sum[:]) | 1) // Never 0.
	return row
}

// intern stores an extension, unless that has been done, and returns the id of its row.
func intern(tx *dal.Tx, extension ACL) (int64, error) {
	row := RowOf(extension)
	stored, err := ndbschema.ACLs.Get(tx, row.ID)
	switch {
	case err != nil:
		return 0, err
	case stored == nil:
		ndbschema.ACLs.Put(tx, row)
	case *stored != *row:
		return 0, fault.BadACL.Errorf("Cannot store the ACL: another has the same hash, %d.", row.ID)
	}
	return row.ID, nil
}

const defaultPrefix = "default:"

var (
	classNames = []string{ClassUser: "user", ClassGroup: "group", ClassMask: "mask", ClassOther: "other"}
	grantNames = []string{"---", "--x", "-w-", "-wx", "r--", "r-x", "rw-", "rwx"}
)

// String writes the entry as getfacl does, which is also how it is stored.
func (e Entry) String() string {
	text := classNames[e.Class] + ":" + e.Name + ":" + grantNames[e.Grant]
	if e.Default {
		return defaultPrefix + text
	}
	return text
}

// ParseAction reads an action such as "r-x". It returns a negative one for any other text.
func ParseAction(text string) Action { return Action(slices.Index(grantNames, text)) }

func parseEntry(text string) (e Entry, ok bool) {
	text, e.Default = strings.CutPrefix(text, defaultPrefix)
	class, rest, _ := strings.Cut(text, ":")
	end := strings.LastIndexByte(rest, ':') // A name may hold colons.
	e.Class, e.Name, e.Grant = Class(slices.Index(classNames, class)), rest[:max(end, 0)], ParseAction(rest[end+1:])
	return e, e.Class >= 0 && end >= 0 && e.Grant >= 0
}
