package fsck

import (
	"cmp"
	"context"
	"regexp"
	"slices"
	"strconv"

	"herdfs/internal/hdfspb"
)

// A LostBlock can be read nowhere.
type LostBlock struct {
	ID          int64  `json:"id"`
	Replication int64  `json:"replication"`
	Path        string `json:"path"`
}

// listCorrupt reads the namenodes' list of repairs, and goes through no tree.
func (r *run) listCorrupt(ctx context.Context) (Status, error) {
	var top hdfspb.GetFileInfoResponse
	if err := r.ask(ctx, "getFileInfo", &hdfspb.GetFileInfoRequest{Src: &r.Path}, &top); top.Fs == nil {
		return Absent, err
	}
	status := Healthy
	for req := (&hdfspb.ListLostBlocksRequest{Src: &r.Path}); ; {
		var page hdfspb.ListLostBlocksResponse
		if err := r.ask(ctx, "listLostBlocks", req, &page); err != nil {
			return Failed, err
		}
		for _, b := range page.GetBlocks() {
			status = Corrupt
			r.report.lostBlock(LostBlock{b.GetId(), b.GetReplication(), b.GetPath()})
		}
		if req.After = page.Next; req.After == nil {
			return status, nil
		}
	}
}

// A FoundBlock is the answer about a block that was named.
type FoundBlock struct {
	Name string `json:"name"`
	// Status is of the last replica, as in Apache. It is empty for a name that is no block's.
	Status      Status `json:"status"`
	Path        string `json:"path,omitempty"`
	Replication int64  `json:"replication,omitempty"`
	Block       *Block `json:"block,omitempty"`
}

// blockName also takes the name of a replica's file of checksums, with or without its ending.
var blockName = regexp.MustCompile(`^blk_(-?\d+)(_\d+(\.meta)?)?$`)

// byGravity has the outcomes for a block, the mildest first.
var byGravity = []Status{Healthy, Stale, EnteringMaintenance, InMaintenance, Decommissioning, Decommissioned, Absent, Corrupt}

// findBlocks returns the gravest status, so that no block hides behind a later one.
func (r *run) findBlocks(ctx context.Context) (Status, error) {
	gravest := 0
	for _, name := range r.BlockIDs {
		found := FoundBlock{Name: name}
		if id, err := strconv.ParseInt(blockName.ReplaceAllString(name, "$1"), 10, 64); err == nil && blockName.MatchString(name) {
			var resp hdfspb.CheckBlockResponse
			if err := r.ask(ctx, "checkBlock", &hdfspb.CheckBlockRequest{Id: &id}, &resp); err != nil {
				return Failed, err
			}
			found.describe(resp.GetFile(), r.Options)
		}
		r.report.block(found)
		gravest = max(gravest, slices.Index(byGravity, cmp.Or(found.Status, Absent)))
	}
	return byGravity[gravest], nil
}

func (f *FoundBlock) describe(file *hdfspb.CheckedEntry, opts Options) {
	if f.Status = Absent; len(file.GetBlocks()) == 0 {
		return
	}
	b := blockOf(file.GetBlocks()[0], "", file.GetReplication())
	f.Path, f.Replication, f.Block, f.Status = file.GetPath(), file.GetReplication(), &b, Corrupt
	if b.Health == Sound {
		f.Status = Healthy
	}
	for _, r := range b.Replicas {
		f.Status = r.status(opts)
	}
}

func (r Replica) status(opts Options) Status {
	switch {
	case r.Corruption != "":
		return Corrupt
	case r.shownDuty(opts) != "":
		return r.Duty
	case r.StaleNode:
		return Stale
	default:
		return Healthy
	}
}

// shownDuty hides maintenance from those who have not asked about it.
func (r Replica) shownDuty(opts Options) Status {
	if !opts.Maintenance && (r.Duty == InMaintenance || r.Duty == EnteringMaintenance) {
		return ""
	}
	return r.Duty
}
