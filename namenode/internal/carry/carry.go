// Package carry judges what of an Apache HDFS cluster can be carried over to HerdFS. A check
// prints its verdict and an import refuses by it, so the two cannot disagree.
//
// Its memory does not grow with the number of inodes. It remembers a few ids of each kind of
// finding, and reads the image again for their paths.
package carry

import (
	"cmp"
	"context"
	"fmt"
	"os"
	"path/filepath"
	"time"

	"golang.org/x/sync/errgroup"

	"herdfs/internal/config"
	"herdfs/internal/fsimage"
)

// A Source is the metadata of a cluster.
type Source struct {
	Image *fsimage.Image
	// Dir is nil for an image that is not in a name directory.
	Dir *fsimage.NameDir
}

// Open takes a name directory or its folder "current", for the newest image there, or one image.
func Open(path string) (_ *Source, err error) {
	info, err := os.Stat(path)
	if err != nil {
		return nil, err
	}
	src, dir := new(Source), path
	if !info.IsDir() {
		dir = filepath.Dir(path)
	}
	if info.IsDir() || fsimage.HasVersion(dir) {
		if src.Dir, err = fsimage.ReadNameDir(dir); err != nil {
			return nil, err
		}
	}
	if info.IsDir() {
		path = src.Dir.Image
	}
	if src.Image, err = fsimage.Open(path); err != nil {
		return nil, err
	}
	if src.Dir != nil {
		err = src.Dir.Owns(src.Image)
	}
	if err != nil {
		_ = src.Close() // it was only read
		return nil, err
	}
	return src, nil
}

// Close closes the image.
func (s *Source) Close() error { return s.Image.Close() }

// Options say what else [Check] is to look at.
type Options struct {
	// Conf is the cluster's settings, or nil.
	Conf *config.Config
	// Namenode and Datanode, where set, read the settings as those servers do.
	Namenode, Datanode func(*config.Config)
	// Paths is the most that a finding lists, or 0 for the default.
	Paths int
}

const defaultPaths = 20

// A checker gathers findings.
type checker struct {
	*Source
	limit  int
	found  map[*kind]*tally
	counts Counts
	// unmatched is 0 if the inodes are those that directories list: see [mix].
	unmatched uint64
}

// Check reads all of a source, and changes nothing. An error means that there is no verdict, as
// for a damaged image.
//
// It does not look for a loop of directories, a parent that is no directory, or a name or a block
// that occurs twice. Apache writes none, and an import comes upon them as it sorts.
func Check(ctx context.Context, src *Source, opts Options) (*Report, error) {
	c := &checker{Source: src, limit: cmp.Or(opts.Paths, defaultPaths), found: map[*kind]*tally{}}
	report := &Report{Image: src.Image.File, Layout: src.Image.Layout, TxID: src.Image.TxID}
	if info, err := os.Stat(src.Image.File); err == nil {
		report.SavedAt = info.ModTime().UTC().Truncate(time.Second)
	}
	if src.Dir != nil {
		report.ClusterID, report.PoolID = src.Dir.ClusterID, src.Dir.PoolID
	}

	// A wrong sum explains whatever else is wrong, so it goes first if both fail.
	var summing errgroup.Group
	summing.Go(func() (err error) {
		report.MD5, err = src.Image.MD5(ctx)
		return err
	})
	err := c.image(ctx)
	if err = cmp.Or(summing.Wait(), err); err != nil {
		return nil, err
	}

	conf := opts.Conf
	if conf == nil {
		conf = new(config.Config)
	}
	if err := c.directory(ctx, conf); err != nil {
		return nil, err
	}
	c.settings(conf, opts)
	paths, err := findPaths(ctx, src.Image, c.inodesFound())
	if err != nil {
		return nil, err
	}
	report.Counts, report.Sizes = c.counts, c.counts.sizes()
	report.list(c.found, paths)
	return report, nil
}

func (c *checker) image(ctx context.Context) error {
	for n, err := range c.Image.Inodes() {
		if err := cmp.Or(err, ctx.Err()); err != nil {
			return err
		}
		c.inode(n)
	}
	snapshots, err := c.Image.Snapshots()
	if err != nil {
		return err
	}
	for _, id := range snapshots.Allowed {
		c.flagInode(snapshottable, id)
	}
	for _, s := range snapshots.Taken {
		c.add(snapshotsTaken, subject{inode: s.Directory, text: "/.snapshot/" + s.Name})
	}
	// What only a snapshot holds is in no directory.
	if err := c.tree(ctx, len(snapshots.Taken) == 0); err != nil {
		return err
	}
	return cmp.Or(c.cache(), c.secrets())
}

func (c *checker) cache() error {
	cache, err := c.Image.Cache()
	for _, d := range cache.Directives {
		c.flag(cacheDirectives, d.Path)
	}
	for _, name := range cache.Pools {
		c.flag(cachePools, name)
	}
	return err
}

func (c *checker) secrets() error {
	secrets, err := c.Image.Secrets()
	c.counts.Tokens = int64(len(secrets.Tokens))
	for _, t := range secrets.Tokens {
		if anyTooLong(t.Owner, t.Renewer, t.RealUser) {
			c.flag(longTokens, fmt.Sprintf("token %d, of %.40s", t.Sequence, t.Owner))
		}
	}
	for _, k := range secrets.Keys {
		if !keyFits(k) {
			c.flag(longTokens, fmt.Sprintf("key %d", k.ID))
		}
	}
	return err
}
