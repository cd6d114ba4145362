package namespace

import (
	"context"
	"errors"
	"fmt"
	"regexp"
	"strings"

	"herdfs/dal"
	"herdfs/namenode/internal/access"
	"herdfs/namenode/internal/fault"
	"herdfs/namenode/internal/retries"
	"herdfs/ndbschema"
)

// CreateSymlink makes a symbolic link. Its target need not exist, nor be in this
// file system.
func (ns *Namespace) CreateSymlink(ctx context.Context, user *access.User, target, link string, createParent bool) error {
	b, err := ns.newBuilder(ctx, link)
	if err != nil {
		return err
	}
	if target == "" || strings.HasPrefix(target+"/", "/"+reservedName+"/") {
		return ns.refuseChange(ctx, link, fault.InvalidPath.Errorf("Invalid path name Invalid target name: %s", target))
	}
	_, err = ns.change(ctx, b.now, func(tx *dal.Tx) (none retries.Answer, _ error) {
		c, err := resolveLink(tx, user, b.path)
		switch {
		case err != nil:
			return none, err
		case c.target() != nil:
			return none, fault.Failed.Errorf("failed to create link %s: it exists", c.path)
		case c.parent() == nil && !createParent:
			return none, noParent(c)
		}
		if err := c.checkAdd(); err != nil {
			return none, err
		}
		if err := b.addParents(c, Modes{Masked: c.lowest.Mode}, true); err != nil {
			return none, err
		}
		inode := b.newInode(c, ndbschema.TypeSymlink, 0o777)
		inode.ModTime, inode.AccessTime = b.now.UnixMilli(), b.now.UnixMilli()
		ndbschema.Symlinks.Insert(tx, &ndbschema.Symlink{Inode: inode.ID, Target: target})
		return none, b.add(c, inode)
	})
	return err
}

// LinkTarget returns the target of src. If src only leads through a link, it returns
// where that takes the whole path.
func (ns *Namespace) LinkTarget(ctx context.Context, user *access.User, src string) (string, error) {
	status, err := ns.StatLink(ctx, user, src)
	switch {
	case errors.Is(err, fault.Unresolved):
		return err.Error(), nil
	case err != nil:
		return "", err
	case status == nil:
		return "", fault.NotFound.Errorf("File does not exist: %s", src)
	case status.Inode.Type != ndbschema.TypeSymlink:
		return "", fault.Failed.Errorf("Path %s is not a symbolic link", src)
	}
	return status.Target, nil
}

// linkTargets returns the targets of some links, in one fetch.
func linkTargets(tx *dal.Tx, ids ...int64) ([]string, error) {
	rows, err := ndbschema.Symlinks.GetAll(tx, ids)
	targets := make([]string, len(rows))
	for i, row := range rows {
		if row == nil {
			return nil, fmt.Errorf("%w: link %d has no row in symlinks", dal.ErrCorrupt, ids[i])
		}
		targets[i] = row.Target
	}
	return targets, err
}

// redirect refuses a path that has come to a link. The message is the path to try next.
func (c *chain) redirect() error {
	targets, err := linkTargets(c.tx, c.lowest.ID)
	if err != nil {
		return err
	}
	return fault.Unresolved.Errorf("%s", splice(c.path[:c.depth-1], targets[0], c.path[c.depth:]))
}

// fileSystemPart matches the scheme and authority of a URI, if it has them.
var fileSystemPart = regexp.MustCompile(`^([^:/]+:)?(//[^/]*)?`)

// splice returns the path that goes from dir by a link's target, and on through rest.
func splice(dir path, target string, rest path) string {
	prefix := fileSystemPart.FindString(target)
	var p path
	if target = target[len(prefix):]; prefix == "" && !strings.HasPrefix(target, "/") {
		p = append(p, dir...)
	}
	for _, name := range append(strings.Split(target, "/"), rest...) {
		switch last := len(p) - 1; {
		case name == "" || name == ".":
		case name == ".." && last >= 0 && p[last] != "..":
			p = p[:last]
		default:
			p = append(p, name)
		}
	}
	return strings.TrimSuffix(prefix, "//") + p.String()
}
