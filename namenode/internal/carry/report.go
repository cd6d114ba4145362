package carry

import (
	"cmp"
	"errors"
	"fmt"
	"slices"
	"strings"
	"time"

	"herdfs/internal/logging"
	"herdfs/internal/text"
)

// A Status says whether a finding stops an import.
type Status string

// The statuses.
const (
	Blocker Status = "blocker"
	Note    Status = "note"
)

// A Finding is all that would not carry over for one reason.
type Finding struct {
	Check  string `json:"check"`
	Status Status `json:"status"`
	Detail string `json:"detail"`
	Fix    string `json:"fix,omitempty"`
	Count  int64  `json:"count"`
	// Items are the first of the paths, files or settings, in order.
	Items []string `json:"items"`
}

// A Report is the verdict on a source.
type Report struct {
	Image     string    `json:"image"`
	MD5       string    `json:"md5"`
	SavedAt   time.Time `json:"savedAt"`
	Layout    int32     `json:"layout"`
	TxID      int64     `json:"transaction"`
	ClusterID string    `json:"clusterId,omitempty"`
	PoolID    string    `json:"poolId,omitempty"`
	Counts    Counts    `json:"counts"`
	Sizes     Sizes     `json:"storeBytes"`
	Blockers  int       `json:"blockers"`
	Notes     int       `json:"notes"`
	Findings  []Finding `json:"findings"`
}

// A subject is the path of an inode, unless that is 0, and then some text.
type subject struct {
	inode int64
	text  string
}

// A tally counts the subjects of a kind, and keeps the first few.
type tally struct {
	count int64
	first []subject
}

func (c *checker) flag(k *kind, item string)   { c.add(k, subject{text: item}) }
func (c *checker) flagInode(k *kind, id int64) { c.add(k, subject{inode: id}) }

func (c *checker) add(k *kind, s subject) {
	t := c.found[k]
	if t == nil {
		t = new(tally)
		c.found[k] = t
	}
	if t.count++; len(t.first) < c.limit || k.unlimited {
		t.first = append(t.first, s)
	}
}

func (c *checker) inodesFound() (ids []int64) {
	for _, t := range c.found {
		for _, s := range t.first {
			if s.inode != 0 {
				ids = append(ids, s.inode)
			}
		}
	}
	return ids
}

func (r *Report) list(found map[*kind]*tally, known places) {
	r.Findings = []Finding{}
	for _, k := range kinds {
		t := found[k]
		if t == nil {
			continue
		}
		f := Finding{Check: k.name, Status: k.status, Detail: k.detail, Fix: k.fix, Count: t.count}
		for _, s := range t.first {
			if s.inode != 0 {
				s.text = cmp.Or(known.path(s.inode)+s.text, "/")
			}
			f.Items = append(f.Items, s.text)
		}
		slices.Sort(f.Items)
		r.Findings = append(r.Findings, f)
		if k.status == Blocker {
			r.Blockers++
		} else {
			r.Notes++
		}
	}
}

// listed returns the items, and then how many more there are.
func (f *Finding) listed() []string {
	if more := f.Count - int64(len(f.Items)); more > 0 {
		return append(slices.Clip(f.Items), fmt.Sprintf("and %d more", more))
	}
	return f.Items
}

// ErrBlocked is in the error of a report that has blockers.
var ErrBlocked = errors.New("cannot be imported as it is")

// Err returns nil unless there are blockers, and otherwise names them with their paths.
func (r *Report) Err() error {
	if r.Blockers == 0 {
		return nil
	}
	var lines []string
	for _, f := range r.Findings {
		if f.Status == Blocker {
			lines = append(lines, f.Detail+": "+strings.Join(f.listed(), ", "))
		}
	}
	return fmt.Errorf("%s %w:\n\t%s\nherdfs migrate check says what to do", r.Image, ErrBlocked, strings.Join(lines, "\n"))
}

// String lays the report out for people.
func (r *Report) String() string {
	var b strings.Builder
	line := func(label Status, format string, args ...any) {
		fmt.Fprintf(&b, "%-8s %s\n", label, logging.Escape(fmt.Sprintf(format, args...)))
	}
	n := r.Counts
	line("image", "%s, of layout %d, saved at %s", r.Image, r.Layout, r.SavedAt.Format(time.RFC3339))
	if r.ClusterID != "" {
		line("cluster", "%s, with the block pool %s", r.ClusterID, r.PoolID)
	}
	line("holds", "files %d, directories %d, links %d, blocks %d, replicas %d, tokens %d, data %s",
		n.Files, n.Directories, n.Symlinks, n.Blocks, n.Replicas, n.Tokens, text.Size(n.Bytes))
	line("needs", "%s of disk in the embedded store, %s of disk on InnoDB, or %s of DataMemory on NDB",
		text.Size(r.Sizes.Embedded), text.Size(r.Sizes.InnoDB), text.Size(r.Sizes.NDB))
	for _, f := range r.Findings {
		b.WriteByte('\n')
		line(f.Status, "%s: %s", f.Check, f.Detail)
		for _, item := range f.listed() {
			line("", "  %s", item)
		}
		if f.Fix != "" {
			line("", "fix: %s", f.Fix)
		}
	}
	fmt.Fprintf(&b, "\n%s, %s\n", text.Count(r.Blockers, "blocker"), text.Count(r.Notes, "note"))
	return b.String()
}
