package namespace

import (
	"fmt"
	"slices"

	"herdfs/dal"
	"herdfs/namenode/internal/fault"
	"herdfs/ndbschema"
)

// A Protection names directories that not even a superuser may delete or move while
// they have entries. The zero value names none.
type Protection struct {
	dirs []path
	// below extends it to the directories inside those.
	below bool
}

// Protect returns the protection of dirs and, with below, of the directories in them.
func Protect(dirs []string, below bool) (Protection, error) {
	protection := Protection{below: below}
	for _, dir := range dirs {
		p, err := parsePath(dir)
		if err != nil || p.isReserved() || slices.Contains(p, ".") || slices.Contains(p, "..") {
			return Protection{}, fmt.Errorf(`%q: want a plain absolute path, such as "/user"`, dir)
		}
		if len(p) > 0 { // The root is never removed.
			protection.dirs = append(protection.dirs, p)
		}
	}
	return protection, nil
}

// SetProtection replaces that of [Features].
func (ns *Namespace) SetProtection(p Protection) { ns.protection.Store(&p) }

// check refuses to take the target of c from its place, if a protected directory with
// entries would go.
func (p Protection) check(c *chain) error {
	if len(c.path) == 0 {
		return nil
	}
	for _, dir := range p.dirs {
		var names path
		var refusal string
		switch {
		case slices.Equal(dir, c.path):
			refusal = "non-empty protected directory"
		case dir.isUnder(c.path):
			names, refusal = dir[len(c.path):], "non-empty protected subdirectory"
		case p.below && c.path.isUnder(dir):
			refusal = "subdirectory under protected subdirectory"
		default:
			continue
		}
		switch nonEmpty, err := hasEntriesAt(c.tx, c.target(), names); {
		case err != nil:
			return err
		case nonEmpty:
			return fault.Denied.Errorf("Cannot delete/rename %s %s", refusal, dir)
		}
	}
	return nil
}

// hasEntriesAt reports whether names lead from an inode to a directory with entries.
func hasEntriesAt(tx *dal.Tx, inode *ndbschema.Inode, names path) (_ bool, err error) {
	for _, name := range names {
		if inode == nil || !inode.IsDir() {
			return false, nil
		}
		if inode, err = ndbschema.Inodes.Get(tx, ndbschema.InodeKey{Parent: inode.ID, Name: ndbschema.NameOf(name)}); err != nil {
			return false, err
		}
	}
	return hasEntries(tx, inode)
}
