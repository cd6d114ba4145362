package exporter

import (
	"context"
	"errors"
	"fmt"
	"strings"

	"herdfs/dal"
	"herdfs/internal/fsimage"
	"herdfs/internal/logging"
	"herdfs/internal/text"
	"herdfs/ndbschema"
)

// A Report says what an export has written.
type Report struct {
	// Image is the path of the fsimage.
	Image  string `json:"image"`
	Layout int32  `json:"layoutVersion"`
	TxID   int64  `json:"txId"`

	Directories int64 `json:"directories"`
	Files       int64 `json:"files"`
	OpenFiles   int64 `json:"openFiles"`
	Symlinks    int64 `json:"symlinks"`
	Blocks      int64 `json:"blocks"`
	Bytes       int64 `json:"bytes"`
	Tokens      int64 `json:"tokens"`
	// Notes are what to know before starting Apache's namenode.
	Notes []string `json:"notes,omitempty"`
}

func (r *Report) count(n *fsimage.Inode) {
	switch n.Type {
	case fsimage.Directory:
		r.Directories++
	case fsimage.File:
		r.Files++
	case fsimage.Symlink:
		r.Symlinks++
	}
	if n.Lease != nil {
		r.OpenFiles++
	}
	for _, b := range n.Blocks {
		r.Blocks, r.Bytes = r.Blocks+1, r.Bytes+b.Length
	}
}

func (r *Report) notef(format string, args ...any) {
	r.Notes = append(r.Notes, fmt.Sprintf(format, args...))
}

func (r *Report) String() string {
	var out strings.Builder
	fmt.Fprintf(&out, "Wrote %s, with layout version %d.\n", logging.Escape(r.Image), r.Layout)
	fmt.Fprintf(&out, "Directories: %d. Files: %d, %d of them open. Links: %d. Blocks: %d, of %s. Delegation tokens: %d.\n",
		r.Directories, r.Files, r.OpenFiles, r.Symlinks, r.Blocks, text.Size(r.Bytes), r.Tokens)
	for _, note := range r.Notes {
		fmt.Fprintln(&out, note)
	}
	out.WriteString("The store is now in safe mode. Once Apache's namenode has served, start no namenode on it again.\n")
	return out.String()
}

// takeNotes finds what is no reason to refuse, since the image makes it no worse.
func (e *export) takeNotes(ctx context.Context) error {
	var missing, requests int64
	call, err := dal.View(ctx, e.Runner, ndbschema.RollCallIn)
	err = errors.Join(err,
		each(ctx, e.Runner, ndbschema.Satisfactions, func(*ndbschema.Satisfaction) error { requests++; return nil }),
		each(ctx, e.Runner, ndbschema.Repairs, func(r *ndbschema.Repair) error {
			if r.Trouble == ndbschema.Missing {
				missing++
			}
			return nil
		}),
	)
	if missing > 0 {
		e.report.notef("No sound replica was within reach for %s. That may keep Apache in safe mode.", text.Count(missing, "block"))
	}
	if e.shortened > 0 {
		e.report.notef("A recovery found less than had been flushed of %s. Apache will delete any stale replicas, which may have the rest.", text.Count(e.shortened, "block"))
	}
	if requests > 0 {
		e.report.notef("The image leaves out %s to satisfy a storage policy.", text.Count(requests, "request"))
	}
	if call.Stage == ndbschema.Calling {
		e.report.notef("The roll call has not ended, so datanodes may have replicas that no file has. Apache will delete those.")
	}
	return err
}
