package space

import (
	"cmp"
	"slices"

	"herdfs/internal/hdfspb"
)

// SmallLimit is the length of the largest file that counts as small. By default the store holds
// such files in place of the datanodes.
const SmallLimit = 64 << 10

// SizeLimits are the largest lengths in each class of file. One more class holds the rest.
var SizeLimits = [...]int64{0, 1 << 10, SmallLimit, 1 << 20, 16 << 20, 128 << 20, 1 << 30}

// A Tally totals some entries. Links count as files, as they do in a content summary.
type Tally struct {
	Files, Small, Directories int64
	// Length is the bytes in the files, and Space that times their replication.
	Length, Space int64
	// Unread counts the directories that the user may not list.
	Unread int64
}

func tallyOf(entry *hdfspb.HdfsFileStatus) Tally {
	if entry.GetFileType() == hdfspb.HdfsFileStatus_IS_DIR {
		return Tally{Directories: 1}
	}
	length := int64(entry.GetLength())
	t := Tally{Files: 1, Length: length, Space: length * int64(entry.GetBlockReplication())}
	if length <= SmallLimit {
		t.Small = 1
	}
	return t
}

// add adds so many times other to t.
func (t *Tally) add(times int64, other Tally) {
	t.Files += times * other.Files
	t.Small += times * other.Small
	t.Directories += times * other.Directories
	t.Length += times * other.Length
	t.Space += times * other.Space
	t.Unread += times * other.Unread
}

// An Order is a figure by which rows are ranked.
type Order int

// The orders.
const (
	BySpace Order = iota
	ByFiles
	BySmall
	orders
)

// Of returns the figure of a tally.
func (o Order) Of(t Tally) int64 {
	return [orders]int64{BySpace: t.Space, ByFiles: t.Files, BySmall: t.Small}[o]
}

// A Row is the tally of one entry of the top and all that is below it, or of one owner.
type Row struct {
	Name string
	Tally
	IsDir bool
	// pending counts its directories that have yet to be listed to their ends.
	pending int
}

// Counting reports whether the row may yet grow.
func (r Row) Counting() bool { return r.pending > 0 }

// A Ranking is the rows that lead in some order, largest first.
type Ranking struct {
	Rows []Row
	// Rest totals all the others.
	Rest Tally
}

// leaders sorts rows, and returns the first of them.
func leaders(rows []*Row, o Order) []*Row {
	slices.SortFunc(rows, func(a, b *Row) int {
		return cmp.Or(cmp.Compare(o.Of(b.Tally), o.Of(a.Tally)), cmp.Compare(b.Space, a.Space), cmp.Compare(a.Name, b.Name))
	})
	return rows[:min(len(rows), shownRows)]
}

func rank(rows []*Row, o Order, total Tally) Ranking {
	ranking := Ranking{Rest: total}
	for _, row := range leaders(rows, o) {
		ranking.Rows = append(ranking.Rows, *row)
		ranking.Rest.add(-1, row.Tally)
	}
	return ranking
}

// prune returns those of rows that lead in any order. They must have stopped growing.
func prune(rows []*Row) (kept []*Row) {
	for o := range orders {
		for _, row := range leaders(rows, o) {
			if !slices.Contains(kept, row) {
				kept = append(kept, row)
			}
		}
	}
	return kept
}
