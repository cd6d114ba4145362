package balancer

import (
	"context"
	"encoding/json"
	"time"

	"herdfs/internal/balancer/plan"
	"herdfs/internal/hdfspb"
)

// noticeName is that of an xattr of the lock, in the namespace "user".
const noticeName = "herdfs.progress"

// A Notice is what a run posts on its lock, so that any namenode can say how it is going.
type Notice struct {
	Policy    plan.Policy `json:"policy,omitempty"`
	Threshold float64     `json:"threshold,omitempty"`
	Began     time.Time   `json:"began"`
	// Round is 0 until the first has been planned. The rest is as in [Progress].
	Round  int   `json:"round"`
	Copied int64 `json:"copied"`
	Total  int64 `json:"total"`
}

// post sets the notice on a file, if it is newer than the one that is there. It returns the one
// that is there afterwards.
func (l *lock) post(ctx context.Context, s *namespace, path string, posted *Notice) *Notice {
	notice := l.notice.Load()
	if notice == posted {
		return posted
	}
	value, err := json.Marshal(notice)
	if err != nil || setXAttr(ctx, s, path, noticeName, value) != nil {
		return posted // The run matters more than news of it.
	}
	return notice
}

func setXAttr(ctx context.Context, s *namespace, path, name string, value []byte) error {
	req := &hdfspb.SetXAttrRequest{
		Src: &path, XAttr: &hdfspb.XAttr{Namespace: hdfspb.XAttr_USER.Enum(), Name: &name, Value: value},
		Flag: new(uint32(hdfspb.XAttrSetFlag_XATTR_CREATE | hdfspb.XAttrSetFlag_XATTR_REPLACE)),
	}
	return s.call(ctx, s.files, "setXAttr", req, new(hdfspb.SetXAttrResponse))
}

// A LockFile is a lock that is open.
type LockFile struct {
	Touched time.Time
	// XAttrs are by their whole names.
	XAttrs map[string][]byte
}

// A Holder is whoever holds a lock.
type Holder struct {
	// Role is "balancer" or "mover".
	Role string
	// Process names one of ours. It is empty for Apache's, which says nothing of itself.
	Process string
	Touched time.Time
	// Notice is nil if it has posted none.
	Notice *Notice
}

// Holders returns who is at work in a namespace. look returns nil unless a path is an open file.
func Holders(look func(path string) (*LockFile, error)) (holders []Holder, _ error) {
	for _, r := range []role{balancing, moving} {
		file, err := look(r.path())
		if err != nil {
			return nil, err
		}
		if file == nil {
			continue
		}
		holder := Holder{Role: string(r), Process: string(file.XAttrs["user."+markName]), Touched: file.Touched}
		if json.Unmarshal(file.XAttrs["user."+noticeName], &holder.Notice) != nil {
			holder.Notice = nil
		}
		holders = append(holders, holder)
	}
	return holders, nil
}
