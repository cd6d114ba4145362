package undelete

import (
	"cmp"
	"context"
	"math"
	"path"
	"strings"
	"time"

	"herdfs/dal"
	"herdfs/namenode/internal/fault"
	"herdfs/ndbschema"
)

const (
	// maxListed is the most entries that one call returns, and maxExamined the most that it reads.
	maxListed   = 1000
	maxExamined = 16 << 10
)

// A Reach says which entries a path selects.
type Reach int

// The reaches.
const (
	// Around is Below, and also the directories above the path, in which it may be.
	Around Reach = iota
	// Below is what was at the path or below it.
	Below
	Exact
)

// A Query selects the entries that meet all its conditions that are not zero.
type Query struct {
	Path  string
	Reach Reach
	Inode int64
	User  string
	// MinAge and MaxAge bound the time since the delete.
	MinAge, MaxAge time.Duration

	After *ndbschema.KeptKey
	Limit int
}

// List returns a page of entries, oldest first, and where to go on from if there may be more.
// A call's work is bounded, so a page may be empty and not be the last.
func (k *Keeper) List(ctx context.Context, q Query) (found []ndbschema.Kept, next *ndbschema.KeptKey, _ error) {
	if err := q.settle(); err != nil {
		return nil, nil, err
	}
	now := k.Namespace.Now()
	if q.Inode != 0 {
		kept, err := dal.View(ctx, k.runner, func(tx *dal.Tx) (*ndbschema.Kept, error) { return byInode(tx, q.Inode) })
		if kept != nil && q.selects(kept, now) {
			found = append(found, *kept)
		}
		return found, nil, err
	}
	if q.After == nil && q.MaxAge > 0 {
		q.After = &ndbschema.KeptKey{DeletedAt: now.Add(-q.MaxAge).UnixMilli(), Inode: math.MinInt64}
	}
	examined := 0
	for kept, err := range ndbschema.KeptTrees.Above(ctx, k.runner, q.After) {
		switch {
		case err != nil:
			return nil, nil, err
		case q.tooYoung(kept, now):
			return found, nil, nil
		case len(found) == q.Limit, examined == maxExamined:
			return found, next, nil
		case q.selects(kept, now):
			found = append(found, *kept)
		}
		next, examined = &kept.KeptKey, examined+1
	}
	return found, nil, nil
}

// settle checks q, and fills in its defaults.
func (q *Query) settle() error {
	switch {
	case q.Path != "" && !path.IsAbs(q.Path):
		return fault.InvalidPath.Errorf("Invalid path name %q: an absolute path is required", q.Path)
	case q.Limit < 0 || q.MinAge < 0 || q.MaxAge < 0:
		return fault.InvalidRange.Errorf("Neither a limit nor an age can be negative")
	}
	q.Path, q.Limit = path.Clean("/"+q.Path), min(cmp.Or(q.Limit, maxListed), maxListed)
	return nil
}

func byInode(tx *dal.Tx, id int64) (*ndbschema.Kept, error) {
	ref, err := ndbschema.InodeRefs.Get(tx, id)
	if ref == nil || !ref.Key.IsKept() {
		return nil, err
	}
	return ndbschema.KeptTrees.Get(tx, ref.Key.KeptKey())
}

func (q *Query) tooYoung(kept *ndbschema.Kept, now time.Time) bool {
	return q.MinAge > 0 && kept.DeletedAt > now.Add(-q.MinAge).UnixMilli()
}

func (q *Query) selects(kept *ndbschema.Kept, now time.Time) bool {
	switch {
	case q.User != "" && q.User != kept.User, q.tooYoung(kept, now), q.MaxAge > 0 && kept.DeletedAt < now.Add(-q.MaxAge).UnixMilli():
		return false
	case q.Reach == Exact, kept.Path == q.Path:
		return kept.Path == q.Path
	}
	return isUnder(kept.Path, q.Path) || (q.Reach == Around && kept.Type == ndbschema.TypeDirectory && isUnder(q.Path, kept.Path))
}

func isUnder(p, dir string) bool { return strings.HasPrefix(p, strings.TrimSuffix(dir, "/")+"/") }
