package admin

import (
	"context"
	"fmt"
	"strings"
	"time"

	"herdfs/internal/hdfspb"
	"herdfs/internal/text"
)

// A RollCall is the search for the replicas of a store that has been imported or restored.
type RollCall struct {
	// State is "none" for a store that was formatted empty, "calling" or "ended".
	State   string    `json:"state"`
	Since   time.Time `json:"since,omitzero"`
	EndedAt time.Time `json:"endedAt,omitzero"`
	// EndedBy is empty unless an operator ended it.
	EndedBy           string `json:"endedBy"`
	DatanodesReported int64  `json:"datanodesReported"`
	DatanodesAwaited  int64  `json:"datanodesAwaited"`
	// CountedAt is when the last count began. Of its Blocks, those that are Short had some
	// replicas but too few, and those that are Missing had none.
	CountedAt time.Time `json:"countedAt,omitzero"`
	Blocks    int64     `json:"blocks"`
	Short     int64     `json:"short"`
	Missing   int64     `json:"missing"`
	// FirstMissing names some of those.
	FirstMissing []MissingBlock `json:"firstMissing"`
}

// A MissingBlock is one that no datanode has reported.
type MissingBlock struct {
	ID   int64  `json:"id"`
	Path string `json:"path"`
}

// The states of a [RollCall].
const (
	noRollCall = "none"
	calling    = "calling"
	ended      = "ended"
)

// RollCall says how far the roll call has come.
func (c *Client) RollCall(ctx context.Context) (RollCall, error) {
	resp := new(hdfspb.RollCall)
	err := c.call(ctx, "getRollCall", new(hdfspb.GetRollCallRequest), resp)
	return rollCallOf(resp), err
}

// EndRollCall ends it, unless more than so many blocks are missing.
func (c *Client) EndRollCall(ctx context.Context, acceptMissing int64) (RollCall, error) {
	resp := new(hdfspb.RollCall)
	err := c.call(ctx, "endRollCall", &hdfspb.EndRollCallRequest{AcceptMissing: &acceptMissing}, resp)
	return rollCallOf(resp), err
}

func rollCallOf(m *hdfspb.RollCall) RollCall {
	moment := func(ms int64) time.Time {
		if ms == 0 {
			return time.Time{}
		}
		return time.UnixMilli(ms).UTC()
	}
	r := RollCall{
		State: ended, Since: moment(m.GetSinceMs()), EndedAt: moment(m.GetEndedAtMs()), EndedBy: m.GetEndedBy(),
		DatanodesReported: m.GetDatanodesReported(), DatanodesAwaited: m.GetDatanodesAwaited(),
		CountedAt: moment(m.GetCountedAtMs()), Blocks: m.GetBlocks(), Short: m.GetShort(), Missing: m.GetAbsent(), FirstMissing: []MissingBlock{},
	}
	if m.GetStage() == hdfspb.RollCall_NONE {
		r.State = noRollCall
	} else if m.GetStage() == hdfspb.RollCall_CALLING {
		r.State = calling
	}
	for _, b := range m.GetAbsentees() {
		r.FirstMissing = append(r.FirstMissing, MissingBlock{b.GetId(), b.GetPath()})
	}
	return r
}

func (r RollCall) String() string {
	switch {
	case r.State == noRollCall:
		return "This namespace was neither imported nor restored, so it has had no roll call.\n"
	case r.State == calling:
		return fmt.Sprintf("The roll call has been under way since %s. No replica is deleted until it ends.\n", r.Since.Format(time.RFC3339)) +
			fmt.Sprintf("Datanodes: %d reported, %d registered and yet to report.\n", r.DatanodesReported, r.DatanodesAwaited) +
			r.counts() + r.missing()
	case r.EndedBy != "":
		return fmt.Sprintf("The roll call was ended by %s at %s.\n", r.EndedBy, r.EndedAt.Format(time.RFC3339)) + r.counts()
	}
	return fmt.Sprintf("The roll call ended at %s, with every block accounted for.\n", r.EndedAt.Format(time.RFC3339)) + r.counts()
}

func (r RollCall) counts() string {
	if r.CountedAt.IsZero() {
		return "The blocks have yet to be counted.\n"
	}
	return fmt.Sprintf("Blocks at %s: %d in all, %d with every replica, %d with too few, %d with none.\n",
		r.CountedAt.Format(time.RFC3339), r.Blocks, r.Blocks-r.Short-r.Missing, r.Short, r.Missing)
}

func (r RollCall) missing() string {
	if len(r.FirstMissing) == 0 {
		return ""
	}
	var rows [][]string
	for _, b := range r.FirstMissing {
		rows = append(rows, []string{"blk_" + number(b.ID), b.Path})
	}
	var out strings.Builder
	out.WriteString("\n" + text.Table([]string{"NOT REPORTED", "PATH"}, rows))
	if more := r.Missing - int64(len(rows)); more > 0 {
		fmt.Fprintf(&out, "There are %d more. \"herdfs fsck /\" names them all.\n", more)
	}
	return out.String()
}
