package census

import (
	"bufio"
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"io"
	"iter"
	"os"
	"path/filepath"

	"herdfs/internal/logging"
	"herdfs/namenode/internal/fault"
	"herdfs/ndbschema"
)

// maxListed bounds the blocks that a report names under each heading. It counts them all.
const maxListed = 100_000

// Save writes a report to the file called name in dir, under the headings of Apache's
// metasave. The file appears whole or not at all, and replaces any of that name.
func (c Census) Save(ctx context.Context, dir, name string) error {
	if name != filepath.Base(name) || !filepath.IsLocal(name) || name == "." {
		return fault.InvalidArgument.Errorf("%q is not the name of a file in the log directory", name)
	}
	totals, err := c.count(ctx)
	if err != nil {
		return err
	}
	if err := os.MkdirAll(dir, 0o755); err != nil {
		return err
	}
	// The report names files that not everyone may list.
	partial, err := os.OpenFile(filepath.Join(dir, "."+rand.Text()), os.O_WRONLY|os.O_CREATE|os.O_EXCL, 0o640)
	if err != nil {
		return err
	}
	out := bufio.NewWriter(partial)
	c.print(out, totals)
	if err = errors.Join(out.Flush(), partial.Close()); err == nil {
		err = os.Rename(partial.Name(), filepath.Join(dir, name))
	}
	if err != nil {
		return errors.Join(err, os.Remove(partial.Name()))
	}
	return nil
}

type totals struct {
	inodes, blocks          int
	short, missing, corrupt section
	deletions               int
	deleting                map[int64]bool // by datanode
}

// A section is the blocks under one heading.
type section struct {
	count  int
	listed []health
}

// health is a repair, with its block's stamp and its file's path.
type health struct {
	*ndbschema.Repair
	stamp int64
	path  string
}

func (s *section) addIf(belongs bool, h health) {
	if !belongs {
		return
	}
	if s.count++; s.count <= maxListed {
		s.listed = append(s.listed, h)
	}
}

func (c Census) count(ctx context.Context) (t *totals, err error) {
	runner := c.Namespace.Runner
	t = &totals{deleting: map[int64]bool{}}
	if t.inodes, err = countRows(ndbschema.InodeRefs.All(ctx, runner)); err != nil {
		return nil, err
	}
	if t.blocks, err = countRows(ndbschema.BlockRefs.All(ctx, runner)); err != nil {
		return nil, err
	}
	for repair, err := range ndbschema.Repairs.All(ctx, runner) {
		if err != nil {
			return nil, err
		}
		path, block, err := c.locate(ctx, "/", repair.BlockID)
		if err != nil {
			return nil, err
		}
		if path != "" {
			h := health{repair, block.Stamp, path}
			t.short.addIf(h.Trouble < ndbschema.Missing, h)
			t.missing.addIf(h.Trouble == ndbschema.Missing, h)
			t.corrupt.addIf(h.Corrupt > 0, h)
		}
	}
	for deletion, err := range ndbschema.Deletions.All(ctx, runner) {
		if err != nil {
			return nil, err
		}
		t.deletions++
		t.deleting[deletion.Datanode] = true
	}
	return t, nil
}

func countRows[R any](rows iter.Seq2[*R, error]) (count int, _ error) {
	for _, err := range rows {
		if err != nil {
			return 0, err
		}
		count++
	}
	return count, nil
}

// print leaves its errors in w.
func (c Census) print(w *bufio.Writer, t *totals) {
	var live, dead int
	for _, node := range c.Roster.Nodes {
		if c.Roster.Live(node) {
			live++
		} else if c.Roster.Dead(node) {
			dead++
		}
	}
	line(w, "%d files and directories, %d blocks = %d total filesystem objects", t.inodes, t.blocks, t.inodes+t.blocks)
	line(w, "Live Datanodes: %d", live)
	line(w, "Dead Datanodes: %d", dead)
	t.short.print(w, "Metasave: Blocks waiting for reconstruction")
	t.missing.print(w, "Metasave: Blocks currently missing")
	line(w, "Metasave: Blocks %d waiting deletion from %d datanodes.", t.deletions, len(t.deleting))
	t.corrupt.print(w, "Corrupt Blocks")
	line(w, "Metasave: Number of datanodes: %d", len(c.Roster.Nodes))
	for _, node := range c.Roster.Nodes {
		usage := node.Usage()
		line(w, "%s:%d %s capacity=%d used=%d remaining=%d live=%t",
			node.IP, node.TransferPort, node.Rack, usage.Capacity, usage.Used, usage.Remaining, c.Roster.Live(node))
	}
}

func (s *section) print(w io.Writer, heading string) {
	line(w, "%s: %d", heading, s.count)
	for _, h := range s.listed {
		line(w, "%s: blk_%d_%d (replicas: wanted: %d live: %d corrupt: %d)", h.path, h.BlockID, h.stamp, h.Wanted, h.Good, h.Corrupt)
	}
	if rest := s.count - len(s.listed); rest > 0 {
		line(w, "and %d more", rest)
	}
}

// line keeps a file's name from passing for a line of the report.
func line(w io.Writer, format string, args ...any) {
	_, _ = fmt.Fprintln(w, logging.Escape(fmt.Sprintf(format, args...)))
}
