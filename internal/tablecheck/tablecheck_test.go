package tablecheck

import (
	"context"
	"errors"
	"slices"
	"strings"
	"testing"

	"herdfs/dal"
	"herdfs/internal/blocklist"
	"herdfs/internal/buckets"
	"herdfs/internal/ndbrules"
	"herdfs/ndbschema"
)

const (
	dirID, fileID, strayID = 1, 2, 3
	blockID                = 70
)

// tables are the rows that a test stores.
type tables struct {
	inodes      []*ndbschema.Inode
	inodeRefs   []*ndbschema.InodeRef
	directories []*ndbschema.Directory
	reclaims    []*ndbschema.Reclaim
	freezes     []*ndbschema.Freeze
	namenodes   []*ndbschema.Namenode
	seats       []*ndbschema.Seat
	leases      []*ndbschema.Lease
	blocks      []*ndbschema.Block
	blockRefs   []*ndbschema.BlockRef
	replicas    []*ndbschema.Replica
	recoveries  []*ndbschema.Recovery
	deletions   []*ndbschema.Deletion
	repairs     []*ndbschema.Repair
	clusters    []*ndbschema.Cluster
	reported    []*ndbschema.ReportedReplica
	hashes      []*ndbschema.BucketHash
	acls        []*ndbschema.ACL
	xattrs      []*ndbschema.XAttr
	symlinks    []*ndbschema.Symlink
	quotas      []*ndbschema.Quota
	quarantines []*ndbschema.Quarantine
	quarantined []*ndbschema.QuarantinedReplica
	contents    []*ndbschema.Content
	pages       []*ndbschema.ContentPage
	tallies     []*ndbschema.ContentTally
	moves       []*ndbschema.Move
}

func inode(parent int64, name string, id int64, kind ndbschema.InodeType) *ndbschema.Inode {
	return &ndbschema.Inode{InodeKey: ndbschema.InodeKey{Parent: parent, Name: ndbschema.NameOf(name)}, ID: id, Type: kind}
}

// soundTables describe /d/f, an open file with one replica of one block, an ACL and
// an xattr. /d has a quota.
func soundTables() *tables {
	root, dir := inode(0, "", ndbschema.RootID, ndbschema.TypeDirectory), inode(ndbschema.RootID, "d", dirID, ndbschema.TypeDirectory)
	file, key := inode(dirID, "f", fileID, ndbschema.TypeFile), ndbschema.BlockKey{Inode: fileID}
	file.Open, file.BlockCount, file.BlockSize, file.Size, file.LastStamp = true, 1, 7, 5, 9
	file.Replication, file.Reserved, file.ACL, file.XAttrs, dir.Flags = 3, 2, 11, 1, ndbschema.HasQuota
	scheme, _ := buckets.New(buckets.Default)
	bucket, hash := ndbschema.BucketKey{Storage: 1, Bucket: blockID}, scheme.Add(buckets.Sum{}, blocklist.Replica{ID: blockID})
	return &tables{
		clusters:    []*ndbschema.Cluster{{Key: ndbschema.Only, Scheme: ndbschema.BucketScheme(buckets.Default)}},
		reported:    []*ndbschema.ReportedReplica{{ReportedKey: ndbschema.ReportedKey{BucketKey: bucket, BlockID: blockID}}},
		hashes:      []*ndbschema.BucketHash{{BucketKey: bucket, Hash: hash, Replicas: 1}},
		inodes:      []*ndbschema.Inode{root, dir, file},
		inodeRefs:   []*ndbschema.InodeRef{{ID: root.ID}, {ID: dirID, Key: dir.InodeKey}, {ID: fileID, Key: file.InodeKey}},
		directories: []*ndbschema.Directory{{ID: root.ID, Entries: 1, Digest: dir.Digest()}, {ID: dirID, Entries: 1, Digest: file.Digest()}},
		namenodes:   []*ndbschema.Namenode{{ID: 4}},
		seats:       []*ndbschema.Seat{{Namenode: 4}},
		leases:      []*ndbschema.Lease{{Inode: fileID}},
		blocks:      []*ndbschema.Block{{BlockKey: key, ID: blockID, Stamp: 9, IssuedStamp: 10, Length: 5}},
		blockRefs:   []*ndbschema.BlockRef{{ID: blockID, Key: key}},
		replicas:    []*ndbschema.Replica{{ReplicaKey: ndbschema.ReplicaKey{BlockKey: key}, BlockID: blockID}},
		acls:        []*ndbschema.ACL{{ID: 11}},
		xattrs:      []*ndbschema.XAttr{{XAttrKey: ndbschema.XAttrKey{Inode: fileID}}},
		quotas:      []*ndbschema.Quota{{Inode: dirID, Below: ndbschema.Usage{Amounts: ndbschema.Amounts{Names: 1, Space: 21}, First: 7, Rest: 14}}},
	}
}

// stored returns a runner on a store that holds the sound tables, after damage.
func stored(t *testing.T, damage func(*tables)) *dal.Runner {
	runner := dal.NewRunner(ndbrules.New(1, ndbrules.Options{Layouts: ndbschema.Layouts()}), dal.Options{})
	t.Cleanup(runner.Close)
	rows := soundTables()
	damage(rows)
	err := runner.Update(t.Context(), func(tx *dal.Tx) error {
		insert(tx, ndbschema.Inodes, rows.inodes)
		insert(tx, ndbschema.InodeRefs, rows.inodeRefs)
		insert(tx, ndbschema.Directories, rows.directories)
		insert(tx, ndbschema.Reclaims, rows.reclaims)
		insert(tx, ndbschema.Freezes, rows.freezes)
		insert(tx, ndbschema.Namenodes, rows.namenodes)
		insert(tx, ndbschema.Seats, rows.seats)
		insert(tx, ndbschema.Leases, rows.leases)
		insert(tx, ndbschema.Blocks, rows.blocks)
		insert(tx, ndbschema.BlockRefs, rows.blockRefs)
		insert(tx, ndbschema.Replicas, rows.replicas)
		insert(tx, ndbschema.Recoveries, rows.recoveries)
		insert(tx, ndbschema.Deletions, rows.deletions)
		insert(tx, ndbschema.Repairs, rows.repairs)
		insert(tx, ndbschema.Quarantines, rows.quarantines)
		insert(tx, ndbschema.QuarantinedReplicas, rows.quarantined)
		insert(tx, ndbschema.Moves, rows.moves)
		insert(tx, ndbschema.Clusters, rows.clusters)
		insert(tx, ndbschema.ReportedReplicas, rows.reported)
		insert(tx, ndbschema.BucketHashes, rows.hashes)
		insert(tx, ndbschema.ACLs, rows.acls)
		insert(tx, ndbschema.XAttrs, rows.xattrs)
		insert(tx, ndbschema.Symlinks, rows.symlinks)
		insert(tx, ndbschema.Quotas, rows.quotas)
		insert(tx, ndbschema.Contents, rows.contents)
		insert(tx, ndbschema.ContentPages, rows.pages)
		insert(tx, ndbschema.ContentTallies, rows.tallies)
		return nil
	})
	if err != nil {
		t.Fatal(err)
	}
	return runner
}

func insert[K, R any](tx *dal.Tx, table *dal.Table[K, R], rows []*R) {
	for _, row := range rows {
		table.Insert(tx, row)
	}
}

func TestSoundTablesPass(t *testing.T) {
	runner := stored(t, func(*tables) {})
	if faults, err := Check(t.Context(), runner); len(faults) > 0 || err != nil {
		t.Errorf("Check: %q, %v", faults, err)
	}
	if done, err := Reclaimed(t.Context(), runner); !done || err != nil {
		t.Errorf("Reclaimed: %v, %v", done, err)
	}
}

func TestDamageIsFound(t *testing.T) {
	add := func(inodes ...*ndbschema.Inode) func(*tables) {
		return func(t *tables) { t.inodes = append(t.inodes, inodes...) }
	}
	recovering := func(r ndbschema.Recovery) func(*tables) {
		return func(t *tables) {
			r.BlockKey, t.blocks[0].Recovering, t.recoveries = t.blocks[0].BlockKey, true, []*ndbschema.Recovery{&r}
		}
	}
	for name, test := range map[string]struct {
		damage func(*tables)
		want   string
	}{
		"no root":         {func(t *tables) { *t = tables{} }, "no root"},
		"orphan":          {add(inode(99, "x", strayID, ndbschema.TypeFile)), "is an orphan"},
		"entry of a file": {add(inode(fileID, "x", strayID, ndbschema.TypeFile)), "is an orphan"},
		"two names":       {add(inode(dirID, "g", fileID, ndbschema.TypeFile)), "inode 2 has two names"},
		"loop": {func(t *tables) {
			for _, dir := range []*ndbschema.Inode{inode(8, "x", 9, ndbschema.TypeDirectory), inode(9, "y", 8, ndbschema.TypeDirectory), inode(9, "a", 7, ndbschema.TypeDirectory)} {
				t.inodes, t.inodeRefs = append(t.inodes, dir), append(t.inodeRefs, &ndbschema.InodeRef{ID: dir.ID, Key: dir.InodeKey})
			}
		}, "is in a loop"},
		"missing repair":     {func(t *tables) { t.blocks[0].Ailing = true }, "70 is ailing, and has nothing"},
		"stray repair":       {func(t *tables) { t.repairs = []*ndbschema.Repair{{BlockID: blockID}} }, "70 is no block that is ailing"},
		"stray block id":     {func(t *tables) { t.blockRefs = append(t.blockRefs, &ndbschema.BlockRef{ID: 71}) }, "block_ids: 71"},
		"block past the end": {func(t *tables) { t.inodes[2].BlockCount, t.inodes[2].Size, t.inodes[2].LastStamp = 0, 0, 0 }, "blocks: 2 has no block at index 0"},
		"stray quota":        {func(t *tables) { t.inodes[1].Flags = 0 }, "quotas: 1 has limits"},
		"missing target":     {func(t *tables) { t.inodes[2].Type = ndbschema.TypeSymlink }, "symlinks: 2 has nothing"},
		"no cluster":         {func(t *tables) { t.clusters = nil }, "cluster: "},
		"missing totals":     {func(t *tables) { t.quarantined = []*ndbschema.QuarantinedReplica{{Length: 5, Serial: 1}} }, "want {Replicas:1 Bytes:5 Unapproved:1}"},
		"stray totals":       {func(t *tables) { t.quarantines = []*ndbschema.Quarantine{{Datanode: 6}} }, "quarantines: 6 has a row, and no replica"},
		"missing inode id":   {func(t *tables) { t.inodeRefs = t.inodeRefs[:2] }, "inode_ids: 2 has nothing"},
		"stale inode id":     {func(t *tables) { t.inodeRefs[2].Key.Parent++ }, "inode_ids: 2 has {Parent:2"},
		"stray inode id":     {func(t *tables) { t.inodeRefs = append(t.inodeRefs, &ndbschema.InodeRef{ID: strayID}) }, "inode_ids: 3"},
		"wrong count":        {func(t *tables) { t.directories[1].Entries++ }, "directories: 1 has {Count:2"},
		"wrong digest":       {func(t *tables) { t.directories[1].Digest = 4 }, "directories: 1 has {Count:1 Digest:4}"},
		"missing guard":      {func(t *tables) { t.directories = t.directories[:1] }, "directories: 1 has nothing"},
		"stray guard":        {func(t *tables) { t.directories = append(t.directories, &ndbschema.Directory{ID: strayID}) }, "directories: 3"},
		"missing lease":      {func(t *tables) { t.leases = nil }, "leases: 2 has nothing"},
		"stray lease":        {func(t *tables) { t.inodes[2].Open = false }, "leases: 2 has a lease"},
		"wrong size":         {func(t *tables) { t.inodes[2].Size++ }, "want {Count:1 Size:6"},
		"wrong stamp":        {func(t *tables) { t.inodes[2].LastStamp++ }, "LastStamp:10}"},
		"missing block":      {func(t *tables) { t.inodes[2].BlockCount++ }, "want {Count:2"},
		"block of no file":   {func(t *tables) { t.blocks[0].Inode = strayID }, "blocks: 3"},
		"gap between blocks": {func(t *tables) { t.blocks[0].Index++ }, "index 1 where 0 is due"},
		"block id used twice": {func(t *tables) {
			t.blocks = append(t.blocks, &ndbschema.Block{BlockKey: ndbschema.BlockKey{Inode: fileID, Index: 1}, ID: blockID})
		}, "share the id 70"},
		"stale hash":          {func(t *tables) { t.reported[0].Stamp++ }, "bucket_hashes: {Storage:1 Bucket:70} has"},
		"wrong replica count": {func(t *tables) { t.hashes[0].Replicas++ }, "for 2 replicas"},
		"stray hash":          {func(t *tables) { t.reported = nil }, "for 1 replicas"},
		"missing hash":        {func(t *tables) { t.hashes = nil }, "and no hash"},
		"wrong bucket":        {func(t *tables) { t.reported[0].Bucket++ }, "in the wrong bucket"},
		"missing block id":    {func(t *tables) { t.blockRefs = nil }, "block_ids: 70 has nothing"},
		"stale block id":      {func(t *tables) { t.blockRefs[0].Key.Index++ }, "block_ids: 70 has {Inode:2 Index:1}"},
		"stray replica":       {func(t *tables) { t.replicas[0].BlockID++ }, "has no block"},
		"closed too soon":     {func(t *tables) { t.inodes[2].Open = false }, "70 is not committed"},
		"settled too soon":    {func(t *tables) { t.blocks[0].Settled = true }, "both finished and not"},
		"unissued stamp":      {func(t *tables) { t.blocks[0].IssuedStamp = 8 }, "never issued"},
		"wrong reserve":       {func(t *tables) { t.inodes[2].BlockSize++ }, "2 bytes reserved, want 3"},
		"missing recovery":    {func(t *tables) { t.blocks[0].Recovering = true }, "70 is recovering, and has nothing"},
		"stray recovery":      {func(t *tables) { t.recoveries = []*ndbschema.Recovery{{}} }, "has no block that is recovering"},
		"void attempt":        {recovering(ndbschema.Recovery{Attempt: ndbschema.Attempt{Stamp: 9}}), "not its newest stamp"},
		"growing truncate":    {recovering(ndbschema.Recovery{TruncateTo: 5}), "is to be cut to 5"},
		"condemned in use": {func(t *tables) {
			t.deletions = []*ndbschema.Deletion{{DeletionKey: ndbschema.DeletionKey{BlockID: blockID}}}
		}, "in use, and condemned"},
		"frozen inode":     {func(t *tables) { t.inodes[1].Frozen, t.freezes = true, []*ndbschema.Freeze{{Inode: dirID}} }, "is frozen"},
		"freeze row":       {func(t *tables) { t.freezes = []*ndbschema.Freeze{{Inode: dirID, Namenode: 4}} }, "namenode 4 still holds inode 1"},
		"flag with no row": {func(t *tables) { t.inodes[1].Frozen = true }, "frozen_subtrees: 1 has nothing"},
		"row with no flag": {func(t *tables) { t.freezes = []*ndbschema.Freeze{{Inode: dirID}} }, "frozen_subtrees: 1 has an owner"},
		"missing ACL":      {func(t *tables) { t.acls = nil }, "the missing ACL 11"},
		"missing xattr":    {func(t *tables) { t.xattrs = nil }, "xattrs: 2 has nothing"},
		"gap in xattrs":    {func(t *tables) { t.xattrs[0].Slot++ }, "inode 2 has slot 1, and a count of 1"},
		"stray target":     {func(t *tables) { t.symlinks = []*ndbschema.Symlink{{Inode: fileID}} }, "symlinks: 2 has a target"},
		"missing quota":    {func(t *tables) { t.quotas = nil }, "quotas: 1 has nothing"},
		"wrong usage":      {func(t *tables) { t.quotas[0].Below.Space++ }, "Space:22"},
		"wrong type":       {func(t *tables) { t.inodes[2].Policy = 10 }, "want {Amounts:{Names:1 Space:21 ByType:[0 14 7"},
		"stale reserve":    {func(t *tables) { t.inodes[2].Open = false }, "2 bytes reserved"},
		"missing seat":     {func(t *tables) { t.seats = nil }, "namenode_seats: 4 has nothing"},
		"stray seat":       {func(t *tables) { t.namenodes = nil }, "namenode_seats: 4 has a seat"},
		"queued inode":     {func(t *tables) { t.reclaims = []*ndbschema.Reclaim{{ID: strayID}} }, "inode 3 is still queued"},
	} {
		t.Run(name, func(t *testing.T) {
			faults, err := Check(t.Context(), stored(t, test.damage))
			if err != nil || !slices.ContainsFunc(faults, func(f string) bool { return strings.Contains(f, test.want) }) {
				t.Errorf("got %q, %v; want %q", faults, err, test.want)
			}
		})
	}
}

func TestEveryPageIsRead(t *testing.T) {
	const strays = 2*pageSize + 1
	faults, err := Check(t.Context(), stored(t, func(t *tables) {
		for i := range int64(strays) {
			t.leases = append(t.leases, &ndbschema.Lease{Inode: strayID + i})
		}
	}))
	if len(faults) != strays || err != nil {
		t.Errorf("%d faults, %v; want %d", len(faults), err, strays)
	}
}

func TestReclaimingHasNotEnded(t *testing.T) {
	for name, damage := range map[string]func(*tables){
		"an inode is queued":    func(t *tables) { t.reclaims = []*ndbschema.Reclaim{{ID: strayID}} },
		"a subtree is detached": func(t *tables) { t.inodes = slices.Delete(t.inodes, 1, 2) },
	} {
		if done, err := Reclaimed(t.Context(), stored(t, damage)); done || err != nil {
			t.Errorf("%s: got %v, %v", name, done, err)
		}
	}
}

func TestFailedReadIsNoPass(t *testing.T) {
	runner := stored(t, func(*tables) {})
	ctx, cancel := context.WithCancel(t.Context())
	cancel()
	if _, err := Check(ctx, runner); !errors.Is(err, context.Canceled) {
		t.Errorf("Check: %v", err)
	}
	if done, err := Reclaimed(ctx, runner); done || !errors.Is(err, context.Canceled) {
		t.Errorf("Reclaimed: %v, %v", done, err)
	}
}
