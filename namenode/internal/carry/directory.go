package carry

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io/fs"
	"net/url"
	"os"
	"path/filepath"
	"slices"
	"time"

	"herdfs/internal/config"
	"herdfs/internal/disk"
	"herdfs/internal/fsimage"
)

// directory judges whether the image is the cluster's last word.
func (c *checker) directory(ctx context.Context, conf *config.Config) error {
	if _, err := os.Stat(c.Image.File + fsimage.MD5Suffix); err != nil {
		c.flag(unverified, c.Image.File)
	}
	if start := c.Image.RollingUpgradeStart; start != 0 {
		c.flag(upgrading, "a rolling upgrade began at "+time.UnixMilli(start).UTC().Format(time.RFC3339))
	}
	if c.Dir == nil {
		c.flag(noIdentity, c.Image.File)
		return nil
	}
	for _, id := range []string{c.Dir.ClusterID, c.Dir.PoolID} {
		if anyTooLong(id) {
			c.flag(longIdentity, id)
		}
	}
	for _, path := range []string{c.Dir.Rollback, c.Dir.Interrupted} {
		if path != "" {
			c.flag(upgrading, path)
		}
	}
	if _, locked := disk.LockHolder(c.Dir.LockFile()); locked {
		c.flag(running, c.Dir.LockFile())
	}
	return c.edits(ctx, readJournals(conf))
}

// journals are where the settings have edits, besides the name directory.
type journals struct {
	dirs []string
	// shared is the journal of a pair of namenodes, and quorum whether it is on journal nodes.
	shared string
	quorum bool
}

// readJournals leaves errors to be told with the other settings.
func readJournals(conf *config.Config) (j journals) {
	r := conf.Reader()
	self := r.Namenode()
	if r.Err() != nil {
		self = r.Nameservice()
	}
	j.shared = r.String(self.Key("dfs.namenode.shared.edits.dir"), "")
	for _, place := range append(r.Strings(self.Key("dfs.namenode.edits.dir")), config.SplitList(j.shared)...) {
		switch u, err := url.Parse(place); {
		case err != nil && filepath.IsAbs(place):
			j.dirs = append(j.dirs, place)
		case err == nil && (u.Scheme == "" || u.Scheme == "file"):
			j.dirs = append(j.dirs, u.Path)
		default: // qjournal://host;host;host/id, which need not parse
			j.quorum = true
			if root := r.String(self.Key("dfs.journalnode.edits.dir"), ""); root != "" {
				j.dirs = append(j.dirs, filepath.Join(root, filepath.Base(place)))
			}
		}
	}
	return j
}

func (c *checker) edits(ctx context.Context, j journals) error {
	var segments []fsimage.Segment
	for _, dir := range append([]string{c.Dir.Current}, j.dirs...) {
		found, err := fsimage.ReadEdits(ctx, dir, c.Image.TxID)
		if ctx.Err() != nil {
			return ctx.Err()
		}
		// The settings are also for other machines.
		if err != nil && !errors.Is(err, fs.ErrNotExist) {
			c.flag(missingEdits, err.Error())
			return nil
		}
		segments = append(segments, found...)
	}
	// Each directory has copies of the same segments, of which the longest counts.
	slices.SortStableFunc(segments, func(a, b fsimage.Segment) int {
		return cmp.Or(cmp.Compare(a.First, b.First), cmp.Compare(b.Last, a.Last))
	})
	segments = slices.CompactFunc(segments, func(a, b fsimage.Segment) bool { return a.First == b.First })

	reached, known := c.Image.TxID, max(c.Dir.SeenTxID, c.Dir.ImageTxID)
	for _, s := range segments {
		if s.Changes > 0 {
			c.flag(unsavedEdits, s.File)
		}
		if known = max(known, s.First-1); s.First <= reached+1 {
			reached = max(reached, s.Last)
		}
	}
	switch {
	case known > reached:
		c.flag(missingEdits, fmt.Sprintf("the namenode reached transaction %d, but no edit log here has %d", known, reached+1))
	case j.shared != "" && len(segments) == 0:
		c.flag(missingEdits, fmt.Sprintf("no edit log here follows transaction %d, as on a standby", reached))
	case j.quorum:
		c.flag(journalUnread, j.shared)
	}
	return nil
}
