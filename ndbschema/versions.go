package ndbschema

import (
	"errors"
	"fmt"

	"herdfs/dal"
)

// ErrTooOld means that a store has moved on to a schema that this release must not touch.
var ErrTooOld = errors.New("this release of HerdFS is too old for its store")

// maxKey is the most bytes in a key on NDB.
const maxKey = 3072

// A StoredVersion says what a store is, and who may serve it. None of its versions
// ever falls, and Rewritten <= Oldest <= Version <= Oldest+1.
type StoredVersion struct {
	Key int64 // always Only
	// Version is the newest schema whose tables and columns the store has.
	Version int64
	// Oldest is the oldest schema that a namenode may have. The store holds nothing that
	// such a namenode would misread or lose.
	Oldest int64
	// RaisedAt is when Version was last raised, or 0.
	RaisedAt int64
	// Rewritten is the last version whose rewrites are all done. Of the next one's, so many
	// are done as Rewrites says, and another has come as far as the key RewrittenTo.
	Rewritten, Rewrites int64
	RewrittenTo         string
}

// Versions is read before any other table, so every release keeps its shape.
var Versions = dal.NewTable(dal.TableSpec[int64, StoredVersion]{
	ID:    1,
	Name:  "schema_version",
	KeyOf: func(v *StoredVersion) *int64 { return &v.Key },
	Key:   intKey("id"),
	Values: func(v *StoredVersion, c *dal.Columns) {
		c.Int("version", &v.Version)
		c.Int("oldest", &v.Oldest)
		c.Int("raised_at", &v.RaisedAt)
		c.Int("rewritten", &v.Rewritten)
		c.Int("rewrites", &v.Rewrites)
		c.Bytes("rewritten_to", maxKey, &v.RewrittenTo)
	},
	FullyReplicated: true,
})

// Admits returns [ErrTooOld] unless a release with the given schema version may use the store.
func (v *StoredVersion) Admits(version int64) error {
	if oldest := max(v.Oldest, v.Version-1); version < oldest {
		return fmt.Errorf("%w: the store has schema version %d and needs a release that knows version %d or later, but this one knows only version %d",
			ErrTooOld, v.Version, oldest, version)
	}
	return nil
}

// Finalized reports whether the releases before Version have been shut out.
func (v *StoredVersion) Finalized() bool { return v.Oldest == v.Version }
