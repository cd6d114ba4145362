package namenode

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"maps"
	"os"
	"path"
	"path/filepath"
	"reflect"
	"slices"
	"sync/atomic"
	"testing"
	"time"

	"herdfs/dal"
	"herdfs/internal/config"
	"herdfs/internal/fsimage"
	"herdfs/internal/hdfspb"
	"herdfs/internal/load"
	"herdfs/internal/ndbrules"
	"herdfs/internal/security/securetest"
	"herdfs/internal/storetest"
	"herdfs/internal/tokens"
	"herdfs/ndbschema"
)

var apacheIdentity = fsimage.Identity{Layout: fsimage.NewestLayout, NamespaceID: 77, ClusterID: "CID-apache", PoolID: "BP-7-10.0.0.1-5", CTime: 5}

const (
	apacheBlock = 1<<30 + 100
	// apacheStamp is ahead of any clock, as it may be in an image that HerdFS once exported.
	apacheStamp = 1 << 50
)

// A draftImage is an image that a test is putting together.
type draftImage struct {
	fsimage.Trailer
	inodes   map[string]*fsimage.Inode // by path
	children map[int64][]int64
}

func newDraftImage() *draftImage {
	d := &draftImage{inodes: map[string]*fsimage.Inode{}, children: map[int64][]int64{}}
	d.Header = fsimage.Header{TxID: 900, LastInodeID: 90_000, LastBlockID: apacheBlock + 500, LastStamp: apacheStamp}
	d.inodes["/"] = &fsimage.Inode{ID: fsimage.RootID, Type: fsimage.Directory, Owner: config.UserName(), Group: "supergroup", Mode: 0o755}
	return d
}

// add gives ids that fall, so that a parent's is above its children's.
func (d *draftImage) add(p string, n fsimage.Inode) *fsimage.Inode {
	n.ID, n.Name = 80_000-int64(len(d.inodes)), []byte(path.Base(p))
	n.Owner, n.Group, n.Mode = cmp.Or(n.Owner, "alice"), "ops", cmp.Or(n.Mode, 0o755)
	if n.Type = cmp.Or(n.Type, fsimage.File); n.Type == fsimage.File {
		n.Replication, n.BlockSize = cmp.Or(n.Replication, 1), 1<<20
	}
	if parent := d.inodes[path.Dir(p)]; parent != nil {
		d.children[parent.ID] = append(d.children[parent.ID], n.ID)
	}
	d.inodes[p] = &n
	return &n
}

func (d *draftImage) mkdir(p string) *fsimage.Inode {
	return d.add(p, fsimage.Inode{Type: fsimage.Directory})
}

// write returns a name directory, and the image in it.
func (d *draftImage) write(t *testing.T) (dir, image string) {
	dir = t.TempDir()
	w, err := fsimage.CreateNameDir(dir, apacheIdentity)
	must(t, err)
	defer w.Abort()
	for _, n := range d.inodes {
		must(t, w.AddInode(n))
	}
	for parent, children := range d.children {
		must(t, w.AddListing(parent, children))
	}
	image, err = w.Finish(d.Trailer)
	must(t, err)
	return dir, image
}

func apacheBlocks(first int64, lengths ...int64) (list []fsimage.Block) {
	for i, length := range lengths {
		list = append(list, fsimage.Block{ID: apacheBlock + first + int64(i), Stamp: 1000 + first + int64(i), Length: length})
	}
	return list
}

// richImage has something of every kind that is carried.
func richImage() *draftImage {
	d := newDraftImage()
	limits := fsimage.NoQuota()
	limits.Names, limits.Space, limits.ByType[hdfspb.StorageType_SSD] = 9, 1<<30, 5000
	d.add("/q", fsimage.Inode{Type: fsimage.Directory, Mode: 0o1777, ModTime: 1111, Quota: &limits})
	d.add("/q/fast", fsimage.Inode{Type: fsimage.Directory, Policy: 10, Quota: &limits})
	d.add("/q/fast/f", fsimage.Inode{Mode: 0o640, ModTime: 2222, AccessTime: 3333, Replication: 3, Blocks: apacheBlocks(1, 1000, 24)})
	d.add("/q/é", fsimage.Inode{Policy: 2, Blocks: apacheBlocks(3, 7)})
	d.add("/q/link", fsimage.Inode{Type: fsimage.Symlink, Mode: 0o777, Target: []byte("/q/fast"), ModTime: 4444, AccessTime: 5555})
	acl := []fsimage.ACLEntry{{Type: fsimage.ACLUser, Name: "bob", Perm: 7}, {Type: fsimage.ACLGroup, Perm: 5}}
	d.add("/shared", fsimage.Inode{Type: fsimage.Directory, Mode: 0o770, XAttrs: []fsimage.XAttr{{Name: "user.herdfs.smallfiles", Value: []byte("off")}},
		ACL: append(slices.Clip(acl),
			fsimage.ACLEntry{Default: true, Type: fsimage.ACLUser, Perm: 7}, fsimage.ACLEntry{Default: true, Type: fsimage.ACLGroup, Perm: 4},
			fsimage.ACLEntry{Default: true, Type: fsimage.ACLOther})})
	d.add("/shared/a", fsimage.Inode{Mode: 0o640, ACL: acl, XAttrs: []fsimage.XAttr{
		{Name: "user.b", Value: []byte("\x00\xff")}, {Name: "user.a"}, {Name: "trusted.t", Value: []byte("1")}, {Name: "system.s", Value: []byte("2")},
	}})
	d.add("/shared/b", fsimage.Inode{Mode: 0o640, ACL: acl})
	d.add("/open", fsimage.Inode{Blocks: apacheBlocks(4, 1<<20, 5), Lease: &fsimage.Lease{Client: "writer", Machine: "10.0.0.9"}})
	d.add("/left", fsimage.Inode{Blocks: apacheBlocks(6, 0), Lease: &fsimage.Lease{Client: "gone", Machine: "10.0.0.8"}})
	return d
}

// emptyCluster is a store that has not been formatted.
func emptyCluster(t *testing.T, store dal.Store) *cluster {
	c := &cluster{t: t, runner: dal.NewRunner(store, dal.Options{})}
	t.Cleanup(c.runner.Close)
	c.opts = Options{Log: quietLog(), Store: lend(store), Settings: map[string]string{
		"dfs.namenode.rpc-address": "127.0.0.1:0", "herdfs.namenode.drain.time": "0", "herdfs.namenode.heartbeat.timeout": "1h",
		"dfs.namenode.redundancy.interval.seconds": "1h", "herdfs.smallfiles.enabled": "false",
	}}
	return c
}

func (c *cluster) importImage(d *draftImage) *Imported {
	c.t.Helper()
	dir, _ := d.write(c.t)
	done, err := Import(c.t.Context(), c.opts, ImportOptions{Source: dir, Scratch: c.t.TempDir()})
	must(c.t, err)
	c.checkTables()
	return done
}

func TestImportCarriesTheNamespace(t *testing.T) {
	storetest.Each(t, ndbschema.Layouts(), func(t *testing.T, store dal.Store) {
		c, d := emptyCluster(t, store), richImage()
		done := c.importImage(d)
		want := Imported{Image: done.Image, TransactionID: 900, ClusterID: "CID-apache", PoolID: apacheIdentity.PoolID,
			Files: 6, OpenFiles: 2, Directories: 4, Symlinks: 1, Blocks: 6}
		if *done != want {
			t.Errorf("got %+v, want %+v", *done, want)
		}
		if id := rows(c, ndbschema.Clusters)[0]; id.ClusterID != "CID-apache" || id.NamespaceID != 77 || id.PoolID != want.PoolID || id.CreatedAt != 5 {
			t.Errorf("the cluster is %+v", id)
		}
		if call := rows(c, ndbschema.RollCalls)[0]; call.Stage != ndbschema.Calling || call.Stamp != 1006 || call.Epoch <= 900 {
			t.Errorf("the roll call is %+v", call)
		}
		if attrs := rows(c, ndbschema.XAttrs); len(attrs) != 5 || len(rows(c, ndbschema.ACLs)) != 2 || len(rows(c, ndbschema.Moves)) > 0 {
			t.Errorf("the xattrs are %v, the ACLs %v and the moves %v", attrs, rows(c, ndbschema.ACLs), rows(c, ndbschema.Moves))
		}
		for _, inode := range rows(c, ndbschema.Inodes) {
			if inode.Has(ndbschema.Imported) != (inode.Type == ndbschema.TypeFile) || inode.Has(ndbschema.SmallFilesOff) != (inode.Name == "shared") {
				t.Errorf("%s has the flags %b", inode.Name, inode.Flags)
			}
		}

		s := c.session()
		for _, n := range d.inodes {
			for _, b := range n.Blocks {
				s.Label(fmt.Sprint("b", b.ID-apacheBlock), &hdfspb.ExtendedBlock{
					PoolId: &want.PoolID, BlockId: new(uint64(b.ID)), GenerationStamp: new(uint64(b.Stamp)), NumBytes: new(uint64(b.Length)),
				})
			}
		}
		s.Run(`
			ls /q                    -> ["é" "fast" "link"]
			stat /q                  -> dir 1777 alice:ops entries=3
			stat /q/fast/f           -> file 640 alice:ops size=1024 replication=3
			times /q                 -> 1111 0
			times /q/fast/f          -> 2222 3333
			readlink /q/link         -> /q/fast
			policy /q/fast/f         -> ONE_SSD 10
			policy /q/é              -> COLD 2
			usage /q                 -> names=5/9 space=3079/1073741824 SSD=1024/5000
			acl /shared/b            -> 640 user:bob:rwx,group::r-x
			xattrs /shared/a         -> [user.b="\x00\xff" user.a="" trusted.t="1"]
			mkdirs /shared/new as=bob
			acl /shared/new          -> 740 default:user::rwx,default:group::r--,default:other::---
			mkdirs /q/1/2/3/4/5      -> NSQuotaExceededException

			register dn1
			report dn1 RECEIVED b1 length=1000
			report dn1 RECEIVED b2 length=24
			locations /q/fast/f      -> length=1024 b1@0+1000:dn1 b2@1000+24:dn1 last=b2

			append /open holder=other -> AlreadyBeingCreatedException
			report dn1 RECEIVED b5 length=8
			addblock /open previous=b5 length=8 name=next -> next@1048584+0:dn1
			report dn1 RECEIVED next length=2
			complete /open last=next length=2
			stat /open               -> file 755 alice:ops size=1048586 replication=1

			report dn1 RECEIVING b6
			recover /left            -> false
			recoveries dn1           -> b6:dn1
			recovered b6 nodes=dn1 length=9
			stat /left               -> file 755 alice:ops size=9 replication=1
		`)
		for _, inode := range rows(c, ndbschema.Inodes) {
			if inode.Name == "new" && inode.ID <= d.Header.LastInodeID || inode.Name == "left" && inode.LastStamp <= apacheStamp {
				t.Errorf("%+v is not above Apache's counters", inode)
			}
		}
		if refs := rows(c, ndbschema.BlockRefs); refs[len(refs)-1].ID <= d.Header.LastBlockID {
			t.Errorf("the new block is %+v", refs[len(refs)-1])
		}
		c.checkTables()
	})
}

func TestApachesTokensAndWritersGoOnUnderKerberos(t *testing.T) {
	c, d, realm := emptyCluster(t, ndbrules.New(1, ndbrules.Options{Layouts: ndbschema.Layouts()})), newDraftImage(), securetest.New(t)
	maps.Copy(c.opts.Settings, realm.Settings())
	now := time.Now().UnixMilli()
	d.add("/open", fsimage.Inode{Lease: &fsimage.Lease{Client: "writer"}})
	d.Secrets = fsimage.Secrets{LastKeyID: 4, LastSequence: 70, Keys: []fsimage.Key{
		{ID: 4, ExpiresAt: now + day.Milliseconds(), Secret: []byte("the last")}, {ID: 3, ExpiresAt: now - 1, Secret: []byte("an older")},
	}}
	issue := func(sequence, key int32) *hdfspb.Token {
		id := tokens.DelegationID{Owner: realm.Principal("alice"), Renewer: "yarn", Issued: now - 9, MaxDate: now + day.Milliseconds(), Sequence: sequence, KeyID: key}
		d.Secrets.Tokens = append(d.Secrets.Tokens, fsimage.Token{
			Sequence: sequence, KeyID: key, Owner: id.Owner, Renewer: id.Renewer, IssuedAt: id.Issued, MaxDate: id.MaxDate, ExpiresAt: id.MaxDate - 1,
		})
		return tokens.New(tokens.KindDelegation, id.Bytes(), tokens.Sign([]byte("an older"), id.Bytes()))
	}
	old, keyless := issue(12, 3), issue(13, 2)
	if done := c.importImage(d); done.Tokens != 1 {
		t.Errorf("%d tokens were imported", done.Tokens)
	}

	k := kerberized{cluster: c, realm: realm, a: c.peers(1, nil)[0]}
	eventually(t, "a key of our own", func() bool { return len(rows(c, ndbschema.DelegationKeys)) == 3 })
	must(t, tryToken(t, k.a.Addr(), old))
	must(t, k.login(k.a, "yarn").renew(old))
	wantError(t, tryToken(t, k.a.Addr(), keyless), invalidToken)
	fresh, id := k.login(k.a, "alice").issue("yarn")
	if must(t, tryToken(t, k.a.Addr(), fresh)); id.Sequence != 71 {
		t.Errorf("the next token is %v", id)
	}
	complete := func(user string) error {
		return k.login(k.a, user).send("complete", new(hdfspb.CompleteRequest), new(hdfspb.CompleteResponse), "src:'/open' client_name:'writer'")
	}
	wantError(t, complete("bob"), "not the lease owner")
	must(t, complete("alice"))
}

func TestImportLeavesOutWhatNoPathLeadsTo(t *testing.T) {
	c, d := emptyCluster(t, ndbrules.New(1, ndbrules.Options{})), newDraftImage()
	d.add("/f", fsimage.Inode{Blocks: apacheBlocks(1, 5)})
	d.mkdir("/nowhere/d")
	d.mkdir("/nowhere/d/e")
	d.add("/nowhere/d/e/f", fsimage.Inode{Blocks: apacheBlocks(1, 5, 5), XAttrs: []fsimage.XAttr{{Name: "user.a"}}})
	if done := c.importImage(d); done.LeftOut != 3 || done.Files != 1 || done.Directories != 1 || len(rows(c, ndbschema.Blocks)) != 1 {
		t.Errorf("got %+v", done)
	}
}

func TestImportOfABadImageLeavesNoStore(t *testing.T) {
	list := func(d *draftImage, parent, child *fsimage.Inode) {
		d.children[parent.ID] = append(d.children[parent.ID], child.ID)
	}
	for name, test := range map[string]struct {
		draft func(*draftImage)
		file  func(image string) error
		want  []string
	}{
		"a name twice": {draft: func(d *draftImage) { d.mkdir("/other").Name = []byte("q") }, want: []string{"section INODE_DIR", `two entries named "q"`}},
		"a block twice": {
			draft: func(d *draftImage) { d.add("/f", fsimage.Inode{Blocks: apacheBlocks(3, 7)}) },
			want:  []string{"section INODE:", fmt.Sprint("block ", apacheBlock+3)},
		},
		"a loop": {draft: func(d *draftImage) {
			a := d.mkdir("/nowhere/a")
			list(d, d.mkdir("/nowhere/a/b"), a)
		}, want: []string{"section INODE_DIR", "2 inodes are below themselves"}},
		"too deep": {draft: func(d *draftImage) {
			for i, parent := 0, d.inodes["/"]; i <= 10_000; i++ {
				dir := d.mkdir(fmt.Sprint("/nowhere/", i))
				list(d, parent, dir)
				parent = dir
			}
		}, want: []string{"over 10000 levels deep"}},
		"a file with entries": {draft: func(d *draftImage) { d.mkdir("/open/d") }, want: []string{"section INODE_DIR", "no directory"}},
		"two parents":         {draft: func(d *draftImage) { list(d, d.inodes["/q"], d.inodes["/open"]) }, want: []string{"section INODE_DIR"}},
		"erasure coding":      {draft: func(d *draftImage) { d.add("/q/fast/ec", fsimage.Inode{Striped: true, ECPolicy: 1}) }, want: []string{"/q/fast/ec"}},
		"cut short":           {file: func(image string) error { return os.Truncate(image, 300) }, want: []string{"section summary"}},
		"no VERSION":          {file: func(image string) error { return os.Remove(filepath.Join(image, "../VERSION")) }, want: []string{"VERSION"}},
	} {
		t.Run(name, func(t *testing.T) {
			d := richImage()
			if test.draft != nil {
				test.draft(d)
			}
			_, image := d.write(t)
			if test.file != nil {
				must(t, test.file(image))
			}
			dir := t.TempDir()
			opts := onDisk(t, map[string]string{"herdfs.store": filepath.Join(dir, "store")})
			_, err := Import(t.Context(), opts, ImportOptions{Source: image, Scratch: dir})
			wantError(t, err, test.want...)
			if left, _ := os.ReadDir(dir); len(left) > 0 {
				t.Errorf("it has left %v", left)
			}
		})
	}
}

func TestImportRefusesAStoreThatIsNotEmpty(t *testing.T) {
	source, _ := richImage().write(t)
	opts, what := onDisk(t, nil), ImportOptions{Source: source}
	must(t, Format(t.Context(), opts))
	if _, err := Import(t.Context(), opts, what); !errors.Is(err, ErrFormatted) {
		t.Errorf("got %v", err)
	}
	node, err := Start(t.Context(), opts)
	must(t, err)
	_, err = Import(t.Context(), opts, what)
	wantError(t, err, "in use")
	must(t, node.Close())

	_, err = Import(t.Context(), onDisk(t, map[string]string{keyClusterID: "CID-other"}), what)
	wantError(t, err, `"CID-other"`, `"CID-apache"`)
}

// A doom lets so many commits through. The next happens or not, and then nothing does.
type doom struct {
	left     atomic.Int64
	lastGoes bool
}

func (f *doom) pass(commit func() error) error {
	left := f.left.Add(-1)
	if left >= 0 {
		if err := commit(); !errors.Is(err, dal.ErrCommitUnknown) {
			return err
		}
		// It dies here, and not a commit later, when its ghost would go on asking for the outcome.
		f.left.Store(-2)
	}
	if left == -1 && f.lastGoes {
		_ = commit()
	}
	return errCrashed
}

type (
	doomedStore struct {
		lent
		*doom
	}
	doomedTransaction struct {
		dal.Transaction
		*doom
	}
	doomedLocal struct {
		dal.LocalStore
		*doom
	}
	doomedIngestion struct {
		dal.Ingestion
		*doom
	}
)

func (f *doom) guard(store dal.Store) dal.Store {
	if local, ok := store.(dal.LocalStore); ok {
		return doomedLocal{local, f}
	}
	return doomedStore{lent{store}, f}
}

func (doomedLocal) Close() error { return nil }

func (s doomedStore) Begin(ctx context.Context) (dal.Transaction, error) {
	txn, err := s.Store.Begin(ctx)
	return doomedTransaction{txn, s.doom}, err
}

func (t doomedTransaction) Commit(ctx context.Context, writes []dal.Write) error {
	defer t.Rollback()
	return t.pass(func() error { return t.Transaction.Commit(ctx, writes) })
}

func (s doomedLocal) Update(change func(dal.Snapshot) ([]dal.Write, error)) error {
	return s.pass(func() error { return s.LocalStore.Update(change) })
}

func (s doomedLocal) Ingest() (dal.Ingestion, error) {
	ingestion, err := s.LocalStore.(dal.Ingester).Ingest()
	return doomedIngestion{ingestion, s.doom}, err
}

func (i doomedIngestion) Commit(ctx context.Context) error {
	return i.pass(func() error { return i.Ingestion.Commit(ctx) })
}

func TestImportResumesAfterEveryCrash(t *testing.T) {
	d := richImage()
	for i := range 60 {
		if i%10 == 0 {
			d.mkdir(fmt.Sprint("/d", i/10))
		}
		d.add(fmt.Sprint("/d", i/10, "/f", i), fsimage.Inode{Blocks: apacheBlocks(int64(10+i), 5)})
	}
	source, _ := d.write(t)
	other, _ := richImage().write(t)
	whole := emptyCluster(t, ndbrules.New(1, ndbrules.Options{}))
	whole.importImage(d)

	storetest.Each(t, ndbschema.Layouts(), func(t *testing.T, store dal.Store) {
		c, crashes := emptyCluster(t, store), 0
		// A run goes on from the last checkpoint, so a few commits at a time reach every part of the load.
		for ; len(rows(c, ndbschema.Clusters)) == 0; crashes++ {
			f, opts := &doom{lastGoes: crashes%2 == 1}, c.opts
			f.left.Store(int64(crashes / 2 % (8 + crashes/32)))
			opts.Store = f.guard(store)
			_, err := Import(t.Context(), opts, ImportOptions{Source: source, sortMemory: 2000, stride: 40})
			// The last commit of the run before may have landed after its death.
			if err != nil && !errors.Is(err, errCrashed) && !errors.Is(err, ErrFormatted) {
				t.Fatal(err)
			}
			if crashes != 6 {
				continue
			}
			_, starting := Start(t.Context(), c.opts)
			_, mixing := Import(t.Context(), c.opts, ImportOptions{Source: other})
			for _, err := range []error{starting, mixing, Format(t.Context(), c.opts)} {
				wantError(t, err, load.ErrUnfinished.Error(), "herdfs migrate import", source)
			}
		}
		if t.Logf("%d runs", crashes); crashes < 8 {
			t.Error("too few have crashed")
		}
		c.checkTables()
		if !reflect.DeepEqual(rows(c, ndbschema.Inodes), rows(whole, ndbschema.Inodes)) || len(rows(c, ndbschema.Leases)) != 2 {
			t.Error("the inodes differ from those of an import in one go")
		}
	})
}
