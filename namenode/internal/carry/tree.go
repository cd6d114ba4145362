package carry

import (
	"cmp"
	"context"
	"encoding/binary"
	"fmt"
	"os"

	"herdfs/internal/extsort"
	"herdfs/internal/fsimage"
)

// sortMemory bounds each of the two sorts that look for the inodes that are amiss.
const sortMemory = 32 << 20

// mix is SplitMix64's finalizer. Its sum over the inodes, less that over all listings, is 0 when
// the two have the same ids, and almost never otherwise.
func mix(id int64) uint64 {
	h := uint64(id) + 0x9e3779b97f4a7c15
	h = (h ^ h>>30) * 0xbf58476d1ce4e5b9
	h = (h ^ h>>27) * 0x94d049bb133111eb
	return h ^ h>>31
}

// tree reads the listings and, if it is to match them, makes sure that they have each inode once.
func (c *checker) tree(ctx context.Context, match bool) error {
	for l, err := range c.Image.Listings() {
		if err := cmp.Or(err, ctx.Err()); err != nil {
			return err
		}
		for _, id := range l.Children {
			c.unmatched -= mix(id)
		}
	}
	if c.unmatched == 0 || !match {
		return nil
	}
	inodes, err := c.sortInodes(ctx)
	if err != nil {
		return err
	}
	defer inodes.Close()
	children, err := c.sortChildren(ctx)
	if err != nil {
		return err
	}
	defer children.Close()
	return c.match(inodes.All(), children.All())
}

func keyOf(id int64) []byte { return binary.BigEndian.AppendUint64(make([]byte, 0, 8), uint64(id)) }

func idOf(key []byte) int64 { return int64(binary.BigEndian.Uint64(key)) }

func (c *checker) damage(section, format string, args ...any) error {
	return &fsimage.Error{File: c.Image.File, Section: section, Err: fmt.Errorf(format, args...)}
}

func (c *checker) sortInodes(ctx context.Context) (*extsort.File, error) {
	sorter := extsort.New(os.TempDir(), sortMemory)
	defer sorter.Close()
	for n, err := range c.Image.Inodes() {
		if err = cmp.Or(err, ctx.Err()); err == nil && n.ID != fsimage.RootID {
			err = sorter.Add(keyOf(n.ID), nil)
		}
		if err != nil {
			return nil, err
		}
	}
	return sorter.Sort(ctx, func(key, _, _ []byte) error {
		return c.damage(fsimage.SectionInodes, "two inodes have the id %d", idOf(key))
	})
}

// sortChildren gives each its parent as a value.
func (c *checker) sortChildren(ctx context.Context) (*extsort.File, error) {
	sorter := extsort.New(os.TempDir(), sortMemory)
	defer sorter.Close()
	for l, err := range c.Image.Listings() {
		if err := cmp.Or(err, ctx.Err()); err != nil {
			return nil, err
		}
		for _, id := range l.Children {
			if err := sorter.Add(keyOf(id), keyOf(l.Parent)); err != nil {
				return nil, err
			}
		}
	}
	return sorter.Sort(ctx, func(key, a, b []byte) error {
		return c.damage(fsimage.SectionListings, "inode %d is an entry of both %d and %d", idOf(key), min(idOf(a), idOf(b)), max(idOf(a), idOf(b)))
	})
}

func (c *checker) match(inodes, children *extsort.Cursor) error {
	hasChild := children.Next()
	for inodes.Next() {
		order := -1
		if hasChild {
			order = cmp.Compare(idOf(inodes.Key), idOf(children.Key))
		}
		if order > 0 {
			break
		}
		if order == 0 {
			hasChild = children.Next()
			continue
		}
		c.counts.Unlisted++
		c.flagInode(unlisted, idOf(inodes.Key))
	}
	if err := cmp.Or(inodes.Err(), children.Err()); err != nil || !hasChild {
		return err
	}
	return c.damage(fsimage.SectionInodes, "it lacks inode %d, an entry of directory %d", idOf(children.Key), idOf(children.Value))
}
