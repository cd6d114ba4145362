package embedded

import (
	"errors"
	"testing"

	"github.com/cockroachdb/pebble/v2/vfs"

	"herdfs/dal"
)

func TestAPanicInMidCommitStopsTheStore(t *testing.T) {
	table := &dal.Layout{ID: 1, Name: "pairs", Key: []dal.Column{{Name: "a", Kind: dal.Int}, {Name: "b", Kind: dal.Int}}}
	s, err := Open("store", []*dal.Layout{table}, Options{FS: vfs.NewMem()})
	if err != nil {
		t.Fatal(err)
	}
	s.partitions = nil // so that bringing the caches up to date panics
	err = s.Update(func(dal.Snapshot) ([]dal.Write, error) {
		return []dal.Write{{Action: dal.Insert, Key: table.EncodeKey(dal.Value{}, dal.Value{}), Row: table.EncodeRow()}}, nil
	})
	if !errors.Is(err, dal.ErrCommitUnknown) {
		t.Errorf("the commit returned %v", err)
	}
	if err := s.View(func(dal.Snapshot) error { return nil }); !errors.Is(err, dal.ErrUnavailable) {
		t.Errorf("a view returned %v", err)
	}
	if err := s.Close(); err != nil {
		t.Error(err)
	}
}
