// Package fsck is the one checker behind `hdfs fsck` and `herdfs fsck`. It asks a namenode for a
// page at a time, as the user, and writes each as it comes, in Apache's words or as JSON.
package fsck

import (
	"cmp"
	"context"
	"errors"
	"io"
	"net"
	"strings"
	"time"

	"google.golang.org/protobuf/proto"

	"herdfs/hadooprpc"
	"herdfs/internal/handshake"
	"herdfs/internal/hdfspb"
)

// Options are those of `hdfs fsck`, for the most part.
type Options struct {
	Path string
	// BlockIDs, if there are any, are looked up instead. So are corrupt blocks if ListCorrupt is set.
	BlockIDs    []string
	ListCorrupt bool

	Files, Blocks, Locations, Racks, ReplicaDetails, UpgradeDomains bool
	OpenForWrite, StoragePolicies, Maintenance, ShowProgress        bool

	Move, Delete, Replicate bool
	// Tables says whether to check the tables against each other. If it is nil, they are when a
	// superuser checks the root.
	Tables *bool

	JSON bool
}

// A Checker checks as one user.
type Checker struct {
	// Call makes a call of ClientProtocol.
	Call func(ctx context.Context, method string, req, resp proto.Message) error
	// User and From are for the report's first line.
	User, From string
	Now        func() time.Time
	// Dial, Handshake and UseHostnames are how blocks are copied to /lost+found.
	Dial         func(ctx context.Context, addr string) (net.Conn, error)
	Handshake    handshake.Settings
	UseHostnames bool
}

// A Status is the outcome of a check. Its text ends Apache's report.
type Status string

// The outcomes. The last five are only of a block's replica.
const (
	Healthy             Status = "HEALTHY"
	Corrupt             Status = "CORRUPT"
	Absent              Status = "ABSENT"
	Failed              Status = "FAILED"
	Decommissioned      Status = "DECOMMISSIONED"
	Decommissioning     Status = "DECOMMISSIONING"
	InMaintenance       Status = "IN MAINTENANCE"
	EnteringMaintenance Status = "ENTERING MAINTENANCE"
	Stale               Status = "STALE"
)

// A reporter is told of a check as it goes.
type reporter interface {
	// entry is told the summary as it was before the entry.
	entry(e *Entry, before *Summary)
	fault(text string, settled bool)
	lostBlock(LostBlock)
	block(FoundBlock)
	// end is told the summary of a tree that has been gone through, or else nil.
	end(status Status, summary *Summary, failure error)
	// flush passes on what has been written.
	flush() error
}

// A run is one check.
type run struct {
	*Checker
	Options
	report reporter
}

// Run writes a report to out. With the status [Failed] it returns the cause, which the report has too.
func (c *Checker) Run(ctx context.Context, opts Options, out io.Writer) (status Status, err error) {
	r := &run{Checker: c, Options: opts}
	if opts.JSON {
		r.report = newJSONReport(opts, out)
	} else {
		r.report = newTextReport(c, opts, out)
	}
	var summary *Summary
	switch {
	case len(opts.BlockIDs) > 0:
		status, err = r.findBlocks(ctx)
	case opts.ListCorrupt:
		status, err = r.listCorrupt(ctx)
	default:
		status, summary, err = r.checkTree(ctx)
	}
	if err != nil {
		status = Failed
	}
	r.report.end(status, summary, err)
	if unwritten := r.report.flush(); unwritten != nil && err == nil {
		return Failed, unwritten
	}
	return status, err
}

// ask passes on what has been written, and then makes a call, unless nobody is reading any more.
func (r *run) ask(ctx context.Context, method string, req, resp proto.Message) error {
	if err := cmp.Or(ctx.Err(), r.report.flush()); err != nil {
		return err
	}
	return r.Call(ctx, method, req, resp)
}

// errUntreated is worded as in Apache.
var errUntreated = errors.New("fsck encountered internal errors!") //nolint:revive,staticcheck // Scripts may look for it.

func (r *run) checkTree(ctx context.Context) (Status, *Summary, error) {
	req := &hdfspb.CheckFilesRequest{Src: &r.Path, Judge: new(r.Move || r.Delete), Replicate: &r.Replicate, Details: new(r.ReplicaDetails)}
	summary := new(Summary)
	var page *hdfspb.CheckFilesResponse
	var untreated error
	for more := true; more; req.After, more = page.Next, page.Next != nil {
		page = new(hdfspb.CheckFilesResponse)
		if err := r.ask(ctx, "checkFiles", req, page); err != nil || page.GetAbsent() {
			return Absent, nil, err
		}
		summary.Datanodes, summary.Racks, summary.DefaultReplication = page.GetDatanodes(), page.GetRacks(), page.GetDefaultReplication()
		for _, checked := range page.GetEntries() {
			e := entryOf(checked, page.GetPoolId(), r.Options)
			if e.isLost() && (r.Move || r.Delete) && r.treat(ctx, checked, e) != nil {
				untreated = errUntreated
			}
			r.report.entry(e, summary)
			summary.add(e, r.Options)
		}
	}
	if len(summary.Allocations) > 0 {
		if err := r.namePolicies(ctx, summary.Allocations); err != nil {
			return Failed, nil, err
		}
	}
	if (r.Tables == nil && page.GetSuperuser() && r.Path == "/") || (r.Tables != nil && *r.Tables) {
		summary.Tables = new(Tables)
		if err := r.checkTables(ctx, summary.Tables); err != nil {
			return Failed, nil, err
		}
	}
	return summary.status(), summary, untreated
}

func (r *run) checkTables(ctx context.Context, tables *Tables) error {
	for req := new(hdfspb.CheckTablesRequest); ; {
		page := new(hdfspb.CheckTablesResponse)
		if err := r.ask(ctx, "checkTables", req, page); err != nil {
			return err
		}
		tables.Rows += page.GetRows()
		for _, text := range page.GetFaults() {
			tables.Faults++
			r.report.fault(text, true)
		}
		for _, text := range page.GetUnsettled() {
			tables.Unsettled++
			r.report.fault(text, false)
		}
		if req.From = page.Next; req.From == nil {
			return nil
		}
	}
}

// treat moves or deletes a file that has lost blocks, and notes in e what came of that. It returns
// an error only for a failure, and not for a doubt.
func (r *run) treat(ctx context.Context, file *hdfspb.CheckedEntry, e *Entry) (err error) {
	defer func() {
		if err != nil {
			e.Kept = messageOf(err)
		}
	}()
	if e.Kept = file.GetDoubt(); e.Kept != "" {
		return nil
	}
	if r.Move {
		// What is there already may be of an earlier file of that name.
		if e.SalvagedTo, err = r.salvage(ctx, file); errors.Is(err, errSalvaged) {
			e.Kept = err.Error()
			return nil
		}
	}
	if err != nil || !r.Delete {
		return err
	}
	var resp hdfspb.DeleteResponse
	err = r.ask(ctx, "deleteLostFile", file.Loss(), &resp)
	e.Deleted = resp.GetResult()
	return err
}

// messageOf leaves out the name of an exception's class, as Apache's report does.
func messageOf(err error) string {
	if remote, ok := errors.AsType[*hadooprpc.Error](err); ok {
		return strings.Replace(err.Error(), remote.Error(), remote.Message, 1)
	}
	return err.Error()
}
