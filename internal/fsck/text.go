package fsck

import (
	"bytes"
	"cmp"
	"fmt"
	"io"
	"strings"
	"time"

	"herdfs/internal/logging"
)

// javaDate is how java.util.Date prints.
const javaDate = "Mon Jan 02 15:04:05 MST 2006"

// A pending is the part of a report that has yet to be passed on.
type pending struct {
	bytes.Buffer
	out io.Writer
}

func (p *pending) printf(format string, args ...any) { fmt.Fprintf(&p.Buffer, format, args...) }

func (p *pending) flush() error {
	_, err := p.WriteTo(p.out)
	return err
}

// A textReport is Apache's, to the tab: scripts parse it, and its last line is the exit code of
// `hdfs fsck`. So a name is escaped, lest it end a line.
type textReport struct {
	pending
	Options
	now   func() time.Time
	start time.Time
	lost  int64
}

func newTextReport(c *Checker, opts Options, out io.Writer) *textReport {
	t := &textReport{pending: pending{out: out}, Options: opts, now: c.Now, start: c.Now()}
	t.Path = logging.Escape(t.Path)
	if t.ShowProgress && !t.ListCorrupt {
		t.printf("The fsck switch -showprogress is deprecated and no longer has any effect. Progress is now shown by default.\n")
	}
	t.printf("FSCK started by %s from %s", logging.Escape(c.User), c.From)
	if len(t.BlockIDs) == 0 {
		t.printf(" for path %s", t.Path)
	}
	t.printf(" at %s\n", t.start.Format(javaDate))
	return t
}

func (t *textReport) entry(e *Entry, before *Summary) {
	const entriesToALine, filesToADot = 1000, 100
	if (before.Directories+before.Symlinks+before.Files)%entriesToALine == 0 {
		t.printf("\n")
	}
	path := logging.Escape(e.Path)
	switch {
	case e.Kind == Damaged:
		t.printf("\n%s: CORRUPT metadata: %s\n", path, logging.Escape(e.Damage))
	case e.Kind == Directory && t.Files:
		t.printf("%s <dir>\n", path)
	case e.Kind == Symlink && t.Files:
		t.printf("%s <symlink>\n", path)
	case e.Kind == File && !e.skipped:
		heading := fmt.Sprintf("%s %d bytes, replicated: replication=%d, %d block(s)", path, e.Length, e.Replication, len(e.Blocks))
		switch {
		case e.Open:
			t.printf("%s, OPENFORWRITE: ", heading)
		case t.Files:
			t.printf("%s: ", heading)
		case (before.Files+1)%filesToADot == 0:
			t.printf(".")
		}
		t.file(path, e, before.Racks)
	}
}

func (t *textReport) file(path string, e *Entry, racks int64) {
	short := false
	for _, b := range e.Blocks {
		if b.Health == AllCorrupt {
			t.printf("\n%s: CORRUPT blockpool %s block blk_%d\n", path, b.pool, b.ID)
		}
		if b.Health == UnderReplicated {
			short = true
			t.unlessListing("\n%s: ", path)
			t.printf(" Under replicated %v. Target Replicas is %d but found %d live replica(s), %d decommissioned replica(s), %d decommissioning replica(s)",
				b, e.Replication, b.counts.live, b.counts.decommissioned, b.counts.decommissioning)
			if t.Maintenance {
				t.printf("%d, entering maintenance replica(s) and %d in maintenance replica(s)", b.counts.entering, b.counts.inMaintenance)
			}
			t.printf(".\n")
		}
		if b.RacksLacking > 0 {
			if !short {
				t.unlessListing("\n")
			}
			t.unlessListing("%s: ", path)
			t.printf(" Replica placement policy is violated for %v. Block should be additionally replicated on %d more rack(s). "+
				"Total number of racks in the cluster: %d\n", b, b.RacksLacking, racks)
		}
	}
	for _, health := range []Health{Missing, AllCorrupt} {
		blocks, size := e.extent(health)
		switch loss := fmt.Sprintf("%s %d blocks of total size %d B", strings.ToUpper(string(health)), blocks, size); {
		case blocks == 0:
		case t.Files:
			t.printf(" %s\n", loss)
		default:
			t.printf("\n%s: %s.", path, loss)
		}
	}
	if t.Files && !e.isAiling() {
		t.printf(" OK\n")
	}
	if t.Files && t.Blocks {
		t.blocks(e)
	}
	if e.Kept != "" {
		t.printf("\n%s: LEFT IN PLACE: %s\n", path, logging.Escape(e.Kept))
	}
}

// unlessListing is for what the heading of a file would have said already.
func (t *textReport) unlessListing(format string, args ...any) {
	if !t.Files {
		t.printf(format, args...)
	}
}

func (t *textReport) blocks(e *Entry) {
	for i, b := range e.Blocks {
		name := fmt.Sprintf("%d. %v len=%d", i, b, b.Length)
		switch b.Health {
		case UnderConstruction:
			t.printf("\nUnder Construction Block:\n%s Expected_repl=%d%s", name, len(b.Replicas), t.places(b))
		case Missing:
			t.printf("%s MISSING!\n", name)
		default:
			t.printf("%s Live_repl=%d%s\n", name, b.counts.live, t.places(b))
		}
	}
	t.printf("\n")
}

func (t *textReport) places(b Block) string {
	if b.InDatabase {
		return "  [IN DATABASE]"
	}
	if !t.Locations && !t.Racks && !t.ReplicaDetails && !t.UpgradeDomains {
		return ""
	}
	places := make([]string, len(b.Replicas))
	for i, r := range b.Replicas {
		if places[i] = r.Rack + "/" + r.Address; !t.Racks {
			places[i] = fmt.Sprintf("DatanodeInfoWithStorage[%s,%s,%s]", r.Address, r.Storage, r.StorageType)
		}
		if t.UpgradeDomains {
			places[i] += "(ud=undefined)"
		}
		if t.ReplicaDetails {
			places[i] += "(" + t.detail(r) + ")"
		}
	}
	return "  [" + logging.Escape(strings.Join(places, ", ")) + "]"
}

func (t *textReport) detail(r Replica) string {
	switch status := cmp.Or(r.shownDuty(t.Options), r.status(t.Options)); {
	case status == Stale:
		return "STALE_NODE"
	case status != Healthy:
		return string(status)
	case r.StaleContent:
		return "STALE_BLOCK_CONTENT"
	default:
		return "LIVE"
	}
}

func (t *textReport) fault(text string, settled bool) {
	if settled {
		t.printf("\nCORRUPT table: %s", logging.Escape(text))
	} else {
		t.printf("\nUNCHECKED table: %s", logging.Escape(text))
	}
}

// lostBlock heads the list with a cookie. That has only 31 bits in the stock tool, too few for a
// place among block ids, so one answer has the whole list and the next is [NoMoreCorrupt].
func (t *textReport) lostBlock(b LostBlock) {
	if t.lost++; t.lost == 1 {
		t.printf("Cookie:\t1\n")
	}
	t.printf("blk_%d\t%d\t%s\n", b.ID, b.Replication, logging.Escape(b.Path))
}

// NoMoreCorrupt is the answer to one who asks for the rest of a list of corrupt blocks.
func NoMoreCorrupt(path string) string {
	return "Cookie:\t1\n" + corruptCount(logging.Escape(path), "no more")
}

func corruptCount(path, count string) string {
	return fmt.Sprintf("\n\nThe filesystem under path '%s' has %s CORRUPT files\n\n", path, count)
}

func (t *textReport) block(f FoundBlock) {
	name := logging.Escape(f.Name)
	if f.Status == "" {
		t.printf("Incorrect blockId format: %s\n", name)
		return
	}
	if f.Status == Absent {
		t.printf("\nBlock %s does not exist\n", name)
		return
	}
	counts, stale := f.Block.counts, 0
	for _, r := range f.Block.Replicas {
		if r.StaleContent {
			stale++
		}
	}
	t.printf("\nBlock Id: %s\nBlock belongs to: %s\nNo. of Expected Replica: %d\nNo. of live Replica: %d\n", name, logging.Escape(f.Path), f.Replication, counts.live)
	// A surplus replica is struck off as soon as it is chosen.
	t.printf("No. of excess Replica: 0\nNo. of stale Replica: %d\n", stale)
	t.printf("No. of decommissioned Replica: %d\nNo. of decommissioning Replica: %d\n", counts.decommissioned, counts.decommissioning)
	if t.Maintenance {
		t.printf("No. of entering maintenance Replica: %d\nNo. of in maintenance Replica: %d\n", counts.entering, counts.inMaintenance)
	}
	t.printf("No. of corrupted Replica: %d\n", counts.corrupt)
	if f.Block.InDatabase {
		t.printf("Block in the database is %s\n", f.Status)
	}
	for _, r := range f.Block.Replicas {
		t.printf("Block replica on datanode/rack: %s is %s", logging.Escape(r.Host+r.Rack), r.status(t.Options))
		if r.Corruption != "" {
			t.printf("\t ReasonCode: %s", r.Corruption)
		}
		t.printf("\n")
	}
}

func (t *textReport) end(status Status, summary *Summary, failure error) {
	if summary != nil {
		t.writeSummary(summary)
	}
	if now := t.now(); summary != nil || failure != nil {
		t.printf("FSCK ended at %s in %d milliseconds\n", now.Format(javaDate), now.Sub(t.start).Milliseconds())
	}
	switch {
	case failure != nil:
		t.printf("%s\n\n\nFsck on path '%s' FAILED", logging.Escape(messageOf(failure)), t.Path)
	case len(t.BlockIDs) > 0:
	case status == Absent:
		t.printf("\n\nPath '%s' does not exist", t.Path)
	case t.ListCorrupt && t.lost == 0:
		t.printf("Cookie:\t0\n%s", corruptCount(t.Path, "no"))
	case t.ListCorrupt:
		t.printf("%s", corruptCount(t.Path, fmt.Sprint(t.lost)))
	default:
		t.printf("\n\nThe filesystem under path '%s' is %s", t.Path, status)
	}
}
