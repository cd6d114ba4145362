package admin

import (
	"context"
	"fmt"
	"strconv"
	"strings"
	"time"

	"herdfs/internal/hdfspb"
	"herdfs/internal/text"
)

// A Kept is a file, link or tree that has been deleted, and can still be restored.
type Kept struct {
	// ID is that of its inode.
	ID   int64  `json:"id"`
	Type string `json:"type"`
	Path string `json:"path"`
	// PathCut means that Path is only the start of a path that was too long to record.
	PathCut bool   `json:"pathCut"`
	User    string `json:"user"`
	// Overwritten means that User put something in its place.
	Overwritten bool      `json:"overwritten"`
	DeletedAt   time.Time `json:"deletedAt"`
	ExpiresAt   time.Time `json:"expiresAt"`
	Size        *KeptSize `json:"size"` // nil until it has been counted
}

// A KeptSize is how much a [Kept] holds.
type KeptSize struct {
	Names int64 `json:"names"`
	Bytes int64 `json:"bytes"`
	// Space is the bytes of all replicas.
	Space int64 `json:"space"`
}

func keptOf(m *hdfspb.Kept) Kept {
	k := Kept{
		ID: m.GetId().GetInodeId(), Type: strings.ToLower(m.GetType().String()), Path: m.GetPath(), PathCut: m.GetPathCut(),
		User: m.GetUser(), Overwritten: m.GetOverwritten(),
		DeletedAt: time.UnixMilli(m.GetId().GetDeletedAtMs()).UTC(), ExpiresAt: time.UnixMilli(m.GetExpiresAtMs()).UTC(),
	}
	if m.GetNames() > 0 {
		k.Size = &KeptSize{m.GetNames(), m.GetBytes(), m.GetSpace()}
	}
	return k
}

func (k Kept) wireID() *hdfspb.KeptId {
	return &hdfspb.KeptId{DeletedAtMs: new(k.DeletedAt.UnixMilli()), InodeId: &k.ID}
}

// A KeptFilter selects the entries that meet all its conditions that are not zero.
type KeptFilter struct {
	// Name is an absolute path, or an id.
	Name string
	User string
	// Since and OlderThan bound the time since the delete.
	Since, OlderThan time.Duration
}

func (f KeptFilter) request(reach hdfspb.ListKeptRequest_Reach) (*hdfspb.ListKeptRequest, error) {
	req := &hdfspb.ListKeptRequest{User: &f.User, MaxAgeMs: new(f.Since.Milliseconds()), MinAgeMs: new(f.OlderThan.Milliseconds())}
	switch id, err := strconv.ParseInt(f.Name, 10, 64); {
	case strings.HasPrefix(f.Name, "/"):
		req.Path, req.Reach = &f.Name, &reach
	case err == nil && id > 0:
		req.InodeId = &id
	default:
		return nil, fmt.Errorf("%q: want an absolute path, or an id from the list", f.Name)
	}
	return req, nil
}

// A KeptList is a page of entries, oldest first.
type KeptList struct {
	Entries []Kept `json:"entries"`
	// Next is where the next page starts, if there may be one.
	Next string `json:"next,omitempty"`
	// RetentionMs is the setting of the namenode that answered.
	RetentionMs int64 `json:"retentionMs"`
}

const cursorForm = "%d.%d"

// ListKept returns up to limit entries, or with 0 all, from the Next of an earlier list if after is
// one. A path selects what was at or below it, and the directories above it.
func (c *Client) ListKept(ctx context.Context, f KeptFilter, after string, limit int) (KeptList, error) {
	req, err := f.request(hdfspb.ListKeptRequest_AROUND)
	if err != nil {
		return KeptList{}, err
	}
	if limit < 0 {
		return KeptList{}, fmt.Errorf("the limit %d is negative: want a count, or 0 for all", limit)
	}
	if after != "" {
		var at, id int64
		if _, err := fmt.Sscanf(after, cursorForm, &at, &id); err != nil || fmt.Sprintf(cursorForm, at, id) != after {
			return KeptList{}, fmt.Errorf("%q is not where a list left off", after)
		}
		req.After = &hdfspb.KeptId{DeletedAtMs: &at, InodeId: &id}
	}
	return c.listKept(ctx, req, limit)
}

func (c *Client) listKept(ctx context.Context, req *hdfspb.ListKeptRequest, limit int) (KeptList, error) {
	list := KeptList{Entries: []Kept{}}
	for {
		if limit > 0 {
			req.Limit = new(int32(min(limit-len(list.Entries), 1<<30)))
		}
		resp := new(hdfspb.ListKeptResponse)
		if err := c.call(ctx, "listKept", req, resp); err != nil {
			return KeptList{}, err
		}
		for _, entry := range resp.GetEntries() {
			list.Entries = append(list.Entries, keptOf(entry))
		}
		list.RetentionMs = resp.GetRetentionMs()
		if req.After = resp.GetNext(); req.After == nil {
			return list, nil
		}
		if limit > 0 && len(list.Entries) >= limit {
			list.Next = fmt.Sprintf(cursorForm, req.After.GetDeletedAtMs(), req.After.GetInodeId())
			return list, nil
		}
	}
}

func (l KeptList) String() string {
	out := "Nothing of the kind is kept.\n"
	if len(l.Entries) > 0 {
		out = keptTable(l.Entries)
	}
	if l.Next != "" {
		out += "\nThere may be newer ones: go on with --after " + l.Next + "\n"
	}
	if l.RetentionMs == 0 {
		out += "Undelete is off at the namenode that answered: its herdfs.undelete.retention is 0.\n"
	}
	return out
}

func keptTable(entries []Kept) string {
	rows := make([][]string, len(entries))
	for i, k := range entries {
		names, size, how, path := "-", "-", "deleted", k.Path
		if k.Size != nil {
			names, size = number(k.Size.Names), text.Size(k.Size.Bytes)
		}
		if k.Overwritten {
			how = "overwritten"
		}
		if k.PathCut {
			path += "..."
		}
		rows[i] = []string{number(k.ID), k.Type, names, size, how, k.User, k.DeletedAt.Format(time.RFC3339), k.ExpiresAt.Format(time.RFC3339), path}
	}
	return text.Table([]string{"ID", "TYPE", "NAMES", "SIZE", "HOW", "BY", "AT", "EXPIRES", "PATH"}, rows)
}
