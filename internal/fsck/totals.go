package fsck

import (
	"fmt"
	"strconv"
	"strings"
)

// noErasureCoding is Apache's section for what HerdFS never has.
const noErasureCoding = `
Erasure Coded Block Groups:
 Total size:	0 B
 Total files:	0
 Total block groups (validated):	0
 Minimally erasure-coded block groups:	0
 Over-erasure-coded block groups:	0
 Under-erasure-coded block groups:	0
 Unsatisfactory placement block groups:	0
 Average block group size:	0.0
 Missing block groups:		0
 Corrupt block groups:		0
 Missing internal blocks:	0
 Blocks queued for replication:	0
`

func (t *textReport) writeSummary(s *Summary) {
	t.printf("\nStatus: %s\n Number of data-nodes:\t%d\n Number of racks:\t\t%d\n Total dirs:\t\t\t%d\n Total symlinks:\t\t%d\n",
		s.status(), s.Datanodes, s.Racks, s.Directories, s.Symlinks)
	t.printf("\nReplicated Blocks:\n Total size:\t%d B%s\n", s.Size, ifAny(" (Total open files size: %d B)", s.OpenSize))
	t.printf(" Total files:\t%d%s\n", s.Files, ifAny(" (Files currently being written: %d)", s.OpenFiles))
	t.printf(" Total blocks (validated):\t%d", s.Blocks)
	if s.Blocks > 0 {
		t.printf(" (avg. block size %d B)", s.Size/s.Blocks)
	}
	t.printf("%s\n", ifAny(" (Total open file blocks (not validated): %d)", s.OpenBlocks))
	if s.CorruptFiles > 0 {
		t.writeLosses(s)
	}
	t.printf(" Minimally replicated blocks:\t%s\n", share(s.MinimallyReplicated, s.Blocks))
	t.printf(" Over-replicated blocks:\t%s\n", share(s.OverReplicated, s.Blocks))
	t.printf(" Under-replicated blocks:\t%s\n", share(s.UnderReplicated, s.Blocks))
	t.printf(" Mis-replicated blocks:\t\t%s\n", share(s.MisReplicated, s.Blocks))
	t.printf(" Default replication factor:\t%d\n", s.DefaultReplication)
	t.printf(" Average block replication:\t%s\n", javaFloat(float32(s.Replicas)/float32(max(s.Blocks, 1))))
	t.printf(" Missing blocks:\t\t%d\n Corrupt blocks:\t\t%d\n", s.MissingBlocks, s.CorruptBlocks)
	t.printf(" Missing replicas:\t\t%s\n", share(s.MissingReplicas, s.ExpectedReplicas*min(s.Replicas, 1)))
	t.printf("%s%s%s%s", ifAny(" DecommissionedReplicas:\t%d\n", s.DecommissionedReplicas), ifAny(" DecommissioningReplicas:\t%d\n", s.DecommissioningReplicas),
		ifAny(" EnteringMaintenanceReplicas:\t%d\n", s.EnteringReplicas), ifAny(" InMaintenanceReplicas:\t%d\n", s.InMaintenanceReplicas))
	t.printf(" Blocks queued for replication:\t%d\n%s", s.Queued, noErasureCoding)
	t.writeOurOwn(s)
	if t.StoragePolicies {
		t.writeAllocations(s.Allocations)
	}
}

func (t *textReport) writeLosses(s *Summary) {
	const stars = "  ********************************\n"
	t.printf(stars+"  UNDER MIN REPL'D BLOCKS:\t%s\n  MINIMAL BLOCK REPLICATION:\t1\n", share(s.MissingBlocks+s.CorruptBlocks, s.Blocks))
	t.printf("  CORRUPT FILES:\t%d\n", s.CorruptFiles)
	if s.MissingSize > 0 {
		t.printf("  MISSING BLOCKS:\t%d\n  MISSING SIZE:\t\t%d B\n", s.MissingBlocks, s.MissingSize)
	}
	if s.CorruptBlocks > 0 {
		t.printf("  CORRUPT BLOCKS: \t%d\n  CORRUPT SIZE:\t\t%d B\n", s.CorruptBlocks, s.CorruptSize)
	}
	t.printf(stars)
}

// writeOurOwn writes what Apache's report lacks, under labels that no search for one of its lines finds.
func (t *textReport) writeOurOwn(s *Summary) {
	lines := ifAny(" Small files held:\t\t%d\n", s.DatabaseBlocks) + ifAny(" Small file bytes:\t\t%d B\n", s.DatabaseSize) +
		ifAny(" Unreadable entries:\t\t%d\n", s.DamagedEntries)
	if s.Tables != nil {
		lines += fmt.Sprintf(" Rows checked:\t\t\t%d\n Rows at odds:\t\t\t%d\n", s.Tables.Rows, s.Tables.Faults) + ifAny(" Rows left unchecked:\t\t%d\n", s.Tables.Unsettled)
	}
	if lines != "" {
		t.printf("\nDatabase:\n%s", lines)
	}
}

func ifAny(format string, n int64) string {
	if n == 0 {
		return ""
	}
	return fmt.Sprintf(format, n)
}

// share gives a count, and what percentage that is of a whole, if there is one.
func share(n, whole int64) string {
	if whole == 0 {
		return strconv.FormatInt(n, 10)
	}
	return fmt.Sprintf("%d (%s %%)", n, javaFloat(float32(100*n)/float32(whole)))
}

// javaFloat is Java's Float.toString, for a number that is not negative.
func javaFloat(f float32) string {
	format := byte('f')
	if f != 0 && (f < 1e-3 || f >= 1e7) {
		format = 'E'
	}
	digits, exponent, scaled := strings.Cut(strconv.FormatFloat(float64(f), format, -1, 32), "E")
	if !strings.Contains(digits, ".") {
		digits += ".0"
	}
	if power, _ := strconv.Atoi(exponent); scaled {
		return digits + "E" + strconv.Itoa(power)
	}
	return digits
}
