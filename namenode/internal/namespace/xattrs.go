package namespace

import (
	"cmp"
	"context"
	"fmt"
	"slices"
	"strings"

	"herdfs/dal"
	"herdfs/namenode/internal/access"
	"herdfs/namenode/internal/fault"
	"herdfs/ndbschema"
)

// unreadableBySuperuser is the one attribute of its namespace that a client may set.
// It has no value, and is never removed.
const unreadableBySuperuser = "security.hdfs.unreadable.by.superuser"

// MaxXAttrs bounds an inode's attributes in all namespaces, which one transaction
// must be able to delete for each of many inodes.
const MaxXAttrs = 128

// An XAttr is an extended attribute. Its name starts with its namespace and a dot.
type XAttr struct {
	Name string
	// Value is nil for none, which reads back as empty.
	Value []byte
}

func xattrNamespace(name string) string {
	space, _, _ := strings.Cut(name, ".")
	return space
}

// XAttrFlags say which of an absent and a present attribute may be set.
type XAttrFlags struct{ Create, Replace bool }

// SetXAttr sets an attribute of src.
func (ns *Namespace) SetXAttr(ctx context.Context, user *access.User, src string, attr XAttr, flags XAttrFlags) error {
	if size := len(attr.Name) - len(xattrNamespace(attr.Name)+".") + len(attr.Value); size > ns.Limits.XAttrBytes {
		const refusal = "The XAttr is too big. The maximum combined size of the name and value is %d, but the total size is %d"
		return ns.refuseChange(ctx, src, fault.InvalidArgument.Errorf(refusal, ns.Limits.XAttrBytes, size))
	}
	return ns.changeXAttrs(ctx, user, src, attr, func(tx *dal.Tx, inode *ndbschema.Inode, rows []*ndbschema.XAttr) error {
		slot := slotOf(rows, attr.Name)
		switch {
		case !flags.Create && !flags.Replace:
			return fault.InvalidArgument.Errorf("A flag must be specified.")
		case slot >= 0 && !flags.Replace:
			return fault.Failed.Errorf("XAttr: %s already exists. The REPLACE flag must be specified.", attr.Name)
		case slot < 0 && !flags.Create:
			return fault.Failed.Errorf("XAttr: %s does not exist. The CREATE flag must be specified.", attr.Name)
		case attr.Name == unreadableBySuperuser && inode.Type != ndbschema.TypeFile:
			return fault.Failed.Errorf("Can only set '%s' on a file.", attr.Name)
		case slot < 0:
			if err := ns.checkRoomForXAttr(rows, attr.Name); err != nil {
				return err
			}
			slot, inode.XAttrs = inode.XAttrs, inode.XAttrs+1
		}
		if attr.Name == smallFilesXAttr {
			if err := setSmallFiles(inode, attr.Value); err != nil {
				return err
			}
		}
		key := ndbschema.XAttrKey{Inode: inode.ID, Slot: slot}
		ndbschema.XAttrs.Put(tx, &ndbschema.XAttr{XAttrKey: key, Name: attr.Name, Value: string(attr.Value), Version: inode.Version})
		return nil
	})
}

// AdoptXAttr gives an inode one more attribute, which another namenode has accepted, and returns
// its row. The caller stores both.
func AdoptXAttr(inode *ndbschema.Inode, attr XAttr) *ndbschema.XAttr {
	if attr.Name == smallFilesXAttr {
		_ = setSmallFiles(inode, attr.Value) // One that we would have refused has no effect.
	}
	key := ndbschema.XAttrKey{Inode: inode.ID, Slot: inode.XAttrs}
	row := &ndbschema.XAttr{XAttrKey: key, Name: attr.Name, Value: string(attr.Value), Version: inode.Version}
	inode.XAttrs, inode.Version = inode.XAttrs+1, inode.Version+1
	return row
}

func (ns *Namespace) checkRoomForXAttr(rows []*ndbschema.XAttr, name string) error {
	counts := map[string]int{xattrNamespace(name): 1}
	for _, row := range rows {
		counts[xattrNamespace(row.Name)]++
	}
	const refusal = "Cannot add additional XAttr to inode, would exceed limit of %d"
	switch {
	case counts["user"]+counts["trusted"] > ns.Limits.XAttrsPerInode:
		return fault.Failed.Errorf(refusal, ns.Limits.XAttrsPerInode)
	case len(rows) >= MaxXAttrs:
		return fault.Failed.Errorf(refusal, MaxXAttrs)
	}
	return nil
}

// RemoveXAttr removes an attribute of src.
func (ns *Namespace) RemoveXAttr(ctx context.Context, user *access.User, src, name string) error {
	return ns.changeXAttrs(ctx, user, src, XAttr{Name: name}, func(tx *dal.Tx, inode *ndbschema.Inode, rows []*ndbschema.XAttr) error {
		slot := slotOf(rows, name)
		switch {
		case name == unreadableBySuperuser && len(rows) > 0:
			return fault.Denied.Errorf("The xattr '%s' can not be deleted.", name)
		case slot < 0:
			return fault.Failed.Errorf("No matching attributes found for remove operation")
		case name == smallFilesXAttr:
			inode.Flags &^= smallFilesFlags
		}
		inode.XAttrs--
		last := rows[inode.XAttrs]
		if ndbschema.XAttrs.Delete(tx, last.XAttrKey); last.Slot != slot {
			last.Slot = slot
			ndbschema.XAttrs.Put(tx, last)
		}
		return nil
	})
}

func (ns *Namespace) changeXAttrs(
	ctx context.Context, user *access.User, src string, attr XAttr, change func(*dal.Tx, *ndbschema.Inode, []*ndbschema.XAttr) error,
) error {
	if err := ns.checkXAttrCall(user, src, attr); err != nil {
		return ns.refuseChange(ctx, src, err)
	}
	return ns.changeExisting(ctx, user, src, func(tx *dal.Tx, c *chain, inode *ndbschema.Inode) (err error) {
		switch {
		case xattrNamespace(attr.Name) != "user":
		case inode.IsDir() && inode.Mode&access.Sticky != 0:
			err = c.checkOwner()
		default:
			err = c.checkTarget(access.Write)
		}
		if err != nil {
			return err
		}
		rows, err := xattrsOf(tx, inode)
		if err != nil {
			return err
		}
		if err := change(tx, inode, rows); err != nil {
			return err
		}
		return c.save()
	})
}

// XAttrs returns the attributes of src that have these names, or with none given, all
// that the user may see.
func (ns *Namespace) XAttrs(ctx context.Context, user *access.User, src string, names []string) ([]XAttr, error) {
	wanted := make([]XAttr, len(names))
	for i, name := range names {
		wanted[i].Name = name
	}
	if err := ns.checkXAttrCall(user, src, wanted...); err != nil {
		return nil, err
	}
	return viewPath(ctx, ns, user, src, func(_ *dal.Tx, c *chain) (found []XAttr, err error) {
		rows, err := readableXAttrs(c)
		if err != nil {
			return nil, err
		}
		for _, name := range names {
			slot := slotOf(rows, name)
			if slot < 0 {
				return nil, fault.NoXAttr.Errorf("At least one of the attributes provided was not found.")
			}
			found = append(found, XAttr{name, []byte(rows[slot].Value)})
		}
		if len(names) > 0 {
			return found, nil
		}
		slices.SortFunc(rows, CompareXAttrs)
		for _, row := range rows {
			if mayName(user, c.raw, row.Name) {
				found = append(found, XAttr{row.Name, []byte(row.Value)})
			}
		}
		return found, nil
	})
}

func readableXAttrs(c *chain) ([]*ndbschema.XAttr, error) {
	inode, err := c.existing()
	if err != nil {
		return nil, err
	}
	if err := c.checkTarget(access.Read); err != nil {
		return nil, err
	}
	return xattrsOf(c.tx, inode)
}

// CompareXAttrs gives Apache's order: short values before long, then the latest first.
func CompareXAttrs(a, b *ndbschema.XAttr) int {
	const longestShort = 1024
	length := func(x *ndbschema.XAttr) int { return min(len(x.Value)/(longestShort+1), 1) }
	return cmp.Or(cmp.Compare(length(a), length(b)), cmp.Compare(b.Version, a.Version))
}

// checkXAttrCall makes the checks that need no look at the inode.
func (ns *Namespace) checkXAttrCall(user *access.User, src string, attrs ...XAttr) error {
	if !ns.Features.XAttrs {
		return fault.Failed.Errorf("The XAttr operation has been rejected, since dfs.namenode.xattrs.enabled is false.")
	}
	p, err := parsePath(src)
	for _, attr := range attrs {
		switch {
		case err != nil:
		case !mayName(user, p.isRaw(), attr.Name):
			err = fault.Denied.Errorf("User doesn't have permission for xattr: %s", attr.Name)
		case attr.Name == unreadableBySuperuser && attr.Value != nil:
			err = fault.Denied.Errorf("Attempt to set a value for '%s'. Values are not allowed for this xattr.", attr.Name)
		}
	}
	return err
}

// mayName reports whether an attribute is one that the user may know of.
func mayName(user *access.User, byRawPath bool, name string) bool {
	space := xattrNamespace(name)
	return space == "user" || (space == "trusted" && user.Enforced().Super) || (space == "raw" && byRawPath) || name == unreadableBySuperuser
}

// checkSuperuserMayRead refuses a superuser a file that is marked against them.
func (ns *Namespace) checkSuperuserMayRead(c *chain) error {
	if !c.user.Super || !ns.Features.Permissions {
		return nil
	}
	rows, err := xattrsOf(c.tx, c.target())
	if slotOf(rows, unreadableBySuperuser) >= 0 {
		return fault.Denied.Errorf("Access is denied for %s since the superuser is not allowed to perform this operation.", c.user.Name)
	}
	return err
}

func slotOf(rows []*ndbschema.XAttr, name string) int64 {
	return int64(slices.IndexFunc(rows, func(row *ndbschema.XAttr) bool { return row.Name == name }))
}

// xattrsOf returns an inode's attributes, by slot.
func xattrsOf(tx *dal.Tx, inode *ndbschema.Inode) ([]*ndbschema.XAttr, error) {
	if inode.XAttrs == 0 {
		return nil, nil
	}
	// A removal moves an attribute from one row to another.
	if err := tx.RequireLocks(); err != nil {
		return nil, err
	}
	rows, err := ndbschema.XAttrs.GetAll(tx, XAttrKeys(inode))
	if slices.Contains(rows, nil) {
		return nil, fmt.Errorf("%w: inode %d lacks one of its %d xattrs", dal.ErrCorrupt, inode.ID, inode.XAttrs)
	}
	return rows, err
}

// XAttrKeys returns the keys of all of an inode's attributes.
func XAttrKeys(inode *ndbschema.Inode) []ndbschema.XAttrKey {
	keys := make([]ndbschema.XAttrKey, inode.XAttrs)
	for slot := range keys {
		keys[slot] = ndbschema.XAttrKey{Inode: inode.ID, Slot: int64(slot)}
	}
	return keys
}
