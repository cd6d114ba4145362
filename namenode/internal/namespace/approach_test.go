package namespace

import (
	"errors"
	"fmt"
	"math/rand/v2"
	"reflect"
	"testing"

	"github.com/cockroachdb/pebble/v2/vfs"

	"herdfs/dal"
	"herdfs/dal/embedded"
	"herdfs/ndbschema"
)

// oddInode returns an inode that may have anything which bears on those below it.
func oddInode(random *rand.Rand, key ndbschema.InodeKey, id int64) *ndbschema.Inode {
	inode := &ndbschema.Inode{InodeKey: key, ID: id, Type: ndbschema.TypeDirectory, Frozen: random.IntN(10) == 0}
	for _, flag := range []ndbschema.InodeFlags{
		ndbschema.HasQuota, ndbschema.SafeMode, ndbschema.SmallFilesOff, ndbschema.SmallFilesOn, ndbschema.SmallFilesBarred,
	} {
		if random.IntN(5) == 0 {
			inode.Flags |= flag
		}
	}
	if random.IntN(3) == 0 {
		inode.Policy = []int64{2, 7, 12}[random.IntN(3)]
	}
	if id != ndbschema.RootID && random.IntN(10) == 0 {
		inode.Type, inode.Size, inode.Replication = ndbschema.TypeFile, 5, 3
	}
	return inode
}

func TestARecalledApproachIsAsIfWalked(t *testing.T) {
	store, err := embedded.Open("store", append(dal.Layouts(), ndbschema.Inodes.Layout()), embedded.Options{FS: vfs.NewMem(), CacheSize: 1 << 20})
	if err != nil {
		t.Fatal(err)
	}
	defer func() { _ = store.Close() }()
	runner := dal.NewRunner(store, dal.Options{})
	defer runner.Close()

	random, whole, recalls := rand.New(rand.NewPCG(1, 1)), path{"a", "b", "c", "d"}, 0
	compare := func(tx *dal.Tx) (none struct{}, _ error) {
		p := whole[:random.IntN(len(whole)+1)]
		got, want := &chain{tx: tx, user: unchecked, path: p, depth: -1}, &chain{tx: tx, user: unchecked, path: p, depth: -1}
		gotErr := got.approach()
		_, wantErr := want.walkApproach()
		if got.above == nil && want.above != nil {
			recalls, want.above = recalls+1, nil
		}
		if fmt.Sprint(gotErr) != fmt.Sprint(wantErr) || !reflect.DeepEqual(got, want) {
			return none, errors.Join(fmt.Errorf("the way to %s is %+v, want %+v", p, got, want), gotErr, wantErr)
		}
		return none, nil
	}
	for round := range 3000 {
		err := runner.Update(t.Context(), func(tx *dal.Tx) error {
			depth, key := random.IntN(min(round+1, len(whole))), ndbschema.InodeKey{}
			if depth > 0 {
				key = ndbschema.InodeKey{Parent: ndbschema.RootID + int64(depth) - 1, Name: ndbschema.NameOf(whole[depth-1])}
			}
			if depth > 0 && random.IntN(10) == 0 {
				ndbschema.Inodes.Delete(tx, key)
			} else {
				ndbschema.Inodes.Put(tx, oddInode(random, key, ndbschema.RootID+int64(depth)))
			}
			return nil
		})
		for i := 0; i < 3 && err == nil; i++ {
			if _, err = dal.View(t.Context(), runner, compare); err == nil {
				_, err = dal.Update(t.Context(), runner, compare)
			}
		}
		if err != nil {
			t.Fatal(err)
		}
	}
	if recalls < 1000 {
		t.Errorf("only %d were recalled", recalls)
	}
}
