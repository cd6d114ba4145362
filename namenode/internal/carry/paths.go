package carry

import (
	"cmp"
	"context"
	"fmt"
	"slices"
	"strings"

	"herdfs/internal/fsimage"
)

// A place is as much as is known of where an inode is.
type place struct {
	parent int64
	name   string
}

// places has some inodes, and all the directories above them.
type places map[int64]*place

// findPaths reads the listings at most once for each level that it has to climb, and the inodes once.
func findPaths(ctx context.Context, img *fsimage.Image, ids []int64) (places, error) {
	known := places{}
	for _, id := range ids {
		known.want(id)
	}
	if len(known) == 0 {
		return known, nil
	}
	for climbed := true; climbed; {
		climbed = false
		for l, err := range img.Listings() {
			if err := cmp.Or(err, ctx.Err()); err != nil {
				return nil, err
			}
			for _, id := range l.Children {
				if p := known[id]; p != nil && p.parent == 0 {
					p.parent = l.Parent
					climbed = known.want(l.Parent) || climbed
				}
			}
		}
	}
	for n, err := range img.Inodes() {
		if err := cmp.Or(err, ctx.Err()); err != nil {
			return nil, err
		}
		if p := known[n.ID]; p != nil {
			p.name = string(n.Name)
		}
	}
	return known, nil
}

// want reports whether an inode is new.
func (known places) want(id int64) bool {
	if id == fsimage.RootID || known[id] != nil {
		return false
	}
	known[id] = new(place)
	return true
}

// path is empty for the root. One that does not lead there starts with the id of its top, as when
// only a snapshot holds it.
func (known places) path(id int64) string {
	var names []string
	for id != fsimage.RootID {
		p := known[id]
		names = append(names, p.name)
		if p.parent == 0 || len(names) > len(known) {
			slices.Reverse(names)
			return fmt.Sprintf("(inode %d) %s", id, strings.Join(names, "/"))
		}
		id = p.parent
	}
	names = append(names, "")
	slices.Reverse(names)
	return strings.Join(names, "/")
}
