package console

import (
	"cmp"
	"time"

	"herdfs/internal/hdfspb"
)

var ages = map[string]time.Duration{"": 0, "hour": time.Hour, "day": 24 * time.Hour}

type deletedPage struct {
	Denied    bool
	Retention time.Duration
	Trees     []keptTree
	Next      *hdfspb.KeptId
}

type keptTree struct{ *hdfspb.Kept }

func (k keptTree) IsDir() bool        { return k.GetType() == hdfspb.Kept_DIRECTORY }
func (k keptTree) Deleted() time.Time { return time.UnixMilli(k.GetId().GetDeletedAtMs()) }
func (k keptTree) Expires() time.Time { return time.UnixMilli(k.GetExpiresAtMs()) }

func (c *console) deleted(v *visit) error {
	age, known := ages[v.Param("span")]
	if !known {
		return badParam("span", v.Param("span"), "hour or day, or left out")
	}
	after, afterErr := v.number("after")
	inode, inodeErr := v.number("id")
	if err := cmp.Or(afterErr, inodeErr); err != nil {
		return err
	}
	req := &hdfspb.ListKeptRequest{Path: new(v.Path()), Reach: hdfspb.ListKeptRequest_AROUND.Enum(), MaxAgeMs: new(age.Milliseconds()), Limit: new(int32(pageRows))}
	if after != 0 {
		req.After = &hdfspb.KeptId{DeletedAtMs: &after, InodeId: &inode}
	}
	var resp hdfspb.ListKeptResponse
	err := c.Invoke(v.context(), v.call, hdfspb.OperatorProtocol, "listKept", req, &resp)
	if err != nil && !denied(err) {
		return err
	}
	page := deletedPage{Denied: err != nil, Retention: time.Duration(resp.GetRetentionMs()) * time.Millisecond, Next: resp.Next}
	for _, kept := range resp.Entries {
		page.Trees = append(page.Trees, keptTree{kept})
	}
	v.offerReload()
	return render(v, "deleted", "Deleted", page)
}
