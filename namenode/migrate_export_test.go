package namenode

import (
	"fmt"
	"os"
	"path/filepath"
	"reflect"
	"slices"
	"strings"
	"testing"
	"time"

	"herdfs/dal"
	"herdfs/internal/fsimage"
	"herdfs/internal/script"
	"herdfs/internal/storetest"
	"herdfs/internal/tokens"
	"herdfs/namenode/internal/ids"
	"herdfs/namenode/internal/leases"
	"herdfs/namenode/internal/namespace"
	"herdfs/ndbschema"
)

// An exported is a name directory, read back.
type exported struct {
	fsimage.Identity
	fsimage.Header
	secrets fsimage.Secrets
	report  *ExportReport
	// paths are in the image's order, depth first.
	paths  []string
	inodes map[string]fsimage.Inode
}

func (c *cluster) export(opts ExportOptions) *exported {
	c.t.Helper()
	opts.Dir = filepath.Join(c.t.TempDir(), "name")
	report, err := Export(c.t.Context(), c.opts, opts)
	must(c.t, err)
	dir, err := fsimage.ReadNameDir(opts.Dir)
	must(c.t, err)
	image, err := fsimage.Open(dir.Image)
	must(c.t, err)
	defer func() { must(c.t, image.Close()) }()
	e := &exported{Identity: dir.Identity, Header: image.Header, report: report, inodes: map[string]fsimage.Inode{}}
	e.secrets, err = image.Secrets()
	must(c.t, err)

	inodes, children := map[int64]fsimage.Inode{}, map[int64][]int64{}
	for n, err := range image.Inodes() {
		must(c.t, err)
		inodes[n.ID] = cloneInode(*n)
	}
	for l, err := range image.Listings() {
		must(c.t, err)
		children[l.Parent] = slices.Clone(l.Children)
	}
	var visit func(path string, id int64)
	visit = func(path string, id int64) {
		e.paths, e.inodes[path] = append(e.paths, path), inodes[id]
		for _, child := range children[id] {
			visit(filepath.Join(path, string(inodes[child].Name)), child)
		}
	}
	if visit("/", fsimage.RootID); len(e.paths) != len(inodes) {
		c.t.Fatalf("the image has %d inodes, and its tree %d", len(inodes), len(e.paths))
	}
	return e
}

func cloneInode(n fsimage.Inode) fsimage.Inode {
	xattrs := n.XAttrs
	n.Name, n.Target, n.ACL, n.Blocks, n.XAttrs = slices.Clone(n.Name), slices.Clone(n.Target), slices.Clone(n.ACL), slices.Clone(n.Blocks), nil
	for _, x := range xattrs {
		n.XAttrs = append(n.XAttrs, fsimage.XAttr{Name: x.Name, Value: slices.Clone(x.Value)})
	}
	if n.Lease != nil {
		n.Lease = new(*n.Lease)
	}
	if n.Quota != nil {
		n.Quota = new(*n.Quota)
	}
	return n
}

// wantNoExport also checks that the refusal has left nothing, and has changed nothing.
func (c *cluster) wantNoExport(opts ExportOptions, parts ...string) {
	c.t.Helper()
	opts.Dir = c.t.TempDir()
	before := c.inSafeMode()
	_, err := Export(c.t.Context(), c.opts, opts)
	wantRefusal(c.t, err, parts...)
	if left, _ := os.ReadDir(opts.Dir); len(left) > 0 || c.inSafeMode() != before {
		c.t.Fatalf("the refusal has left %v, and safe mode is %t", left, c.inSafeMode())
	}
}

func (c *cluster) inSafeMode() bool {
	on, err := dal.View(c.t.Context(), c.runner, namespace.SafeMode)
	must(c.t, err)
	return on
}

// runAndStop plays a script on a namenode of its own.
func (c *cluster) runAndStop(settings map[string]string, text string) {
	c.t.Helper()
	node := c.start(settings)
	script.NewSession(c.t, node.Addr()).Run(text)
	must(c.t, node.Close())
}

func (c *cluster) change(op func(*dal.Tx)) {
	c.t.Helper()
	must(c.t, c.runner.Update(c.t.Context(), func(tx *dal.Tx) error { op(tx); return nil }))
}

const everythingToExport = `
	register dn1
	register dn2
	write /t/f b1+1048576 b2+9 replication=2
	symlink /t/link ../t/f
	mkdirs /t/é
	chown /t owner=ann group=ops
	setacl /t user::rwx user:bob:r-x group::r-- other::--- default:user::rwx default:group::--- default:other::---
	setxattr /t user.a one
	setxattr /t user.herdfs.smallfiles off
	setquota /t names=9 space=99000000
	setquota /t type=SSD space=5000000
	setpolicy /t WARM
	setpolicy /t/f HOT
	chmod /t/é mode=1777
	settimes /t mtime=5
	settimes /t/f mtime=7 atime=8
	setquota / names=5000
	create /open replication=2
	addblock /open name=b3 -> b3@0+0:dn1,dn2
	fsync /open length=10
	create /recovering replication=2
	addblock /recovering name=b4 -> b4@0+0:dn1,dn2
	fsync /recovering length=11
	recover /recovering holder=other -> false
	recoveries dn1 dn2 -> b4:dn1,dn2
`

func TestAnExportHasTheWholeNamespace(t *testing.T) {
	t.Parallel()
	eachCluster(t, func(t *testing.T, c *cluster) {
		const wide = 260 // over a page
		text, want := everythingToExport, []string{"/", "/open", "/recovering", "/t", "/t/é", "/t/f", "/t/link", "/wide"}
		for i := range wide {
			want = append(want, fmt.Sprintf("/wide/%03d", i))
			text += "mkdirs " + want[len(want)-1] + "\n"
		}
		c.runAndStop(nil, text)
		c.change(func(tx *dal.Tx) {
			open, _ := ndbschema.Inodes.Get(tx, ndbschema.InodeKey{Parent: ndbschema.RootID, Name: "open"})
			ndbschema.Leases.Put(tx, &ndbschema.Lease{Inode: open.ID, Holder: leases.Holder("writer", "ann"), Machine: "10.0.0.1"})
		})
		got := c.export(ExportOptions{})
		if !slices.Equal(got.paths, want) {
			t.Fatalf("got the paths %q, want %q", got.paths, want)
		}
		for path, want := range map[string]string{
			"/t": `ann:ops 750 policy=5 acl=[{false 0 bob 5} {false 1  4} {true 0  7} {true 1  0} {true 3  0}] ` +
				`xattrs=[{user.herdfs.smallfiles off} {user.a one}] names=9 space=99000000 ssd=5000000 disk=-1`,
			"/t/é":        "1777 policy=0",
			"/t/f":        "644 policy=7 2x1048576 blocks=[1048576 9]",
			"/t/link":     "target=../t/f",
			"/open":       "blocks=[10] lease={writer 10.0.0.1}",
			"/recovering": "blocks=[11] lease={other }",
			"/":           "names=5000 space=-1",
		} {
			if got := describeExported(got.inodes[path]); !strings.Contains(got, want) {
				t.Errorf("%s is %s, want %s", path, got, want)
			}
		}
		if dir, file := got.inodes["/t"], got.inodes["/t/f"]; dir.ModTime != 5 || file.ModTime != 7 || file.AccessTime != 8 {
			t.Errorf("got the times %d, %d and %d", dir.ModTime, file.ModTime, file.AccessTime)
		}
		var blocks []fsimage.Block
		for _, n := range got.inodes {
			blocks = append(blocks, n.Blocks...)
		}
		for _, b := range rows(c, ndbschema.Blocks) {
			if !slices.Contains(blocks, fsimage.Block{ID: b.ID, Stamp: b.Stamp, Length: b.Length}) || b.IssuedStamp >= got.LastStamp {
				t.Errorf("the image has %v up to the stamp %d, and the store %+v", blocks, got.LastStamp, b)
			}
		}
		stored := rows(c, ndbschema.Clusters)[0]
		identity := fsimage.Identity{Layout: -67, NamespaceID: int32(stored.NamespaceID), ClusterID: stored.ClusterID, PoolID: stored.PoolID, CTime: stored.CreatedAt}
		if r := got.report; got.Identity != identity || r.Directories != wide+4 || r.Files != 3 || r.OpenFiles != 2 || r.Symlinks != 1 || r.Blocks != 4 {
			t.Errorf("got %+v and %+v, want %+v", got.Identity, r, identity)
		}
		if !c.inSafeMode() {
			t.Error("the store is not in safe mode")
		}
	})
}

func describeExported(n fsimage.Inode) string {
	text := fmt.Sprintf("%s:%s %o policy=%d", n.Owner, n.Group, n.Mode, n.Policy)
	if len(n.ACL) > 0 {
		text += fmt.Sprintf(" acl=%v xattrs=%s", n.ACL, n.XAttrs)
	}
	if n.Quota != nil {
		text += fmt.Sprintf(" names=%d space=%d ssd=%d disk=%d", n.Quota.Names, n.Quota.Space, n.Quota.ByType[2], n.Quota.ByType[1])
	}
	var lengths []int64
	for _, b := range n.Blocks {
		lengths = append(lengths, b.Length)
	}
	text += fmt.Sprintf(" %dx%d blocks=%v", n.Replication, n.BlockSize, lengths)
	if n.Lease != nil {
		text += fmt.Sprintf(" lease=%v", *n.Lease)
	}
	return text + " target=" + string(n.Target)
}

func TestAnExportsCountersAreAboveAllThatWasIssued(t *testing.T) {
	t.Parallel()
	eachCluster(t, func(t *testing.T, c *cluster) {
		// The namenode's clock was a year ahead of the one that exports.
		c.advance(365 * day)
		c.runAndStop(map[string]string{keyRetention: "1000d"}, "register dn1\nwrite /gone b1+5 replication=1\ndelete /gone")
		c.advance(-365 * day)
		c.wantNoExport(ExportOptions{}, "undelete keeps, from 1 delete", "--discard-kept")
		got := c.export(ExportOptions{DiscardKept: true})
		if len(got.paths) != 1 || len(got.report.Notes) != 1 {
			t.Errorf("got %q and the notes %q, want only the root and the loss", got.paths, got.report.Notes)
		}
		if stamp := rows(c, ndbschema.Blocks)[0].IssuedStamp; got.LastStamp <= stamp || got.LegacyStampLimit != 0 {
			t.Errorf("got %+v, want stamps above %d", got.Header, stamp)
		}
		if epoch := rows(c, ndbschema.Ownerships)[0].Epoch; got.TxID <= epoch {
			t.Errorf("got the transaction %d, want one above %d", got.TxID, epoch)
		}
		for series, last := range map[ids.Series]int64{ids.Inodes: got.LastInodeID, ids.Blocks: got.LastBlockID} {
			next, err := dal.View(t.Context(), c.runner, series.Next)
			if must(t, err); last != next-1 {
				t.Errorf("got the last id %d, and those below %d are reserved", last, next)
			}
		}
	})
}

func TestAnExportLeavesOutWhatIsStillToBeReclaimed(t *testing.T) {
	t.Parallel()
	eachCluster(t, func(t *testing.T, c *cluster) {
		c.runAndStop(nil, "register dn1\nwrite /gone/f b1+5 replication=1\ntruncate /gone/f length=1 -> false\nmkdirs /stays")
		c.change(func(tx *dal.Tx) { // as a delete does
			gone, _ := ndbschema.Inodes.Get(tx, ndbschema.InodeKey{Parent: ndbschema.RootID, Name: "gone"})
			root, _ := ndbschema.Directories.Get(tx, ndbschema.RootID)
			if gone != nil && root != nil {
				root.Entries, root.Digest = root.Entries-1, root.Digest^gone.Digest()
				ndbschema.Directories.Put(tx, root)
				ndbschema.Inodes.Delete(tx, gone.InodeKey)
				ndbschema.Reclaims.Insert(tx, &ndbschema.Reclaim{ID: gone.ID, Type: gone.Type})
			}
		})
		if got := c.export(ExportOptions{}); !slices.Equal(got.paths, []string{"/", "/stays"}) || got.report.Blocks != 0 {
			t.Errorf("got %q, with %d blocks", got.paths, got.report.Blocks)
		}
		c.start(nil) // to reclaim it
	})
}

func TestAnExportRefusesToLoseBytes(t *testing.T) {
	t.Parallel()
	eachCluster(t, func(t *testing.T, c *cluster) {
		d := newDepot(c, nil)
		d.node = c.start(nil)
		for i := range 11 {
			d.deposit(fmt.Sprint("/small/", i), 10)
		}
		d.run(`
			register dn1
			register dn2
			write /cut b1+100000 replication=2
			truncate /cut length=30 -> false
			write /appended b2+100000 replication=2
			append /appended -> size=100000 b2@0+100000:dn1,dn2
		`)
		must(t, d.node.Close())
		replicas := rows(c, ndbschema.Replicas)
		leftOut := replicas[len(replicas)-1]
		leftOut.LeftOut = true
		c.change(func(tx *dal.Tx) { ndbschema.Replicas.Put(tx, leftOut) })
		c.wantNoExport(ExportOptions{DiscardKept: true, DiscardQuarantined: true},
			"bytes in the store (/small/0, ", "/small/9, and more)", "smallfiles evict", "Apache would undo (/cut)", "would cut them (/appended)")
	})
}

func TestAnExportNeedsConsentToLoseQuarantinedReplicas(t *testing.T) {
	t.Parallel()
	eachCluster(t, func(t *testing.T, c *cluster) {
		const stamp = 1 << 50
		c.runAndStop(nil, "register dn1")
		c.change(func(tx *dal.Tx) {
			ndbschema.Quarantines.Insert(tx, &ndbschema.Quarantine{Datanode: 1, Replicas: 1, Bytes: 7, Admitted: 1, Unapproved: 1})
			ndbschema.QuarantinedReplicas.Insert(tx, &ndbschema.QuarantinedReplica{
				QuarantineKey: ndbschema.QuarantineKey{Datanode: 1, BlockID: 99}, Storage: 1, Stamp: stamp, Length: 7, Serial: 1,
			})
		})
		c.wantNoExport(ExportOptions{DiscardKept: true}, "1 replica in quarantine", "--discard-quarantined")
		if got := c.export(ExportOptions{DiscardQuarantined: true}); got.LastStamp <= stamp || !strings.Contains(got.report.String(), "Apache will delete 1 replica") {
			t.Errorf("got stamps up to %d, and %s", got.LastStamp, got.report)
		}
	})
}

// Until datanodes report, an empty quarantine says nothing of what was written since the backup.
func TestAnExportOfARestoredStoreNeedsConsentUntilDatanodesHaveReported(t *testing.T) {
	t.Parallel()
	c, file := backedUp(t, func(_ *cluster, node *Node) { script.NewSession(t, node.Addr()).Run("register dn1") })
	restored, _ := c.emptyLike()
	must(t, Restore(t.Context(), restored.opts, file))
	restored.wantNoExport(ExportOptions{}, "newer than the restored backup", "--discard-quarantined")

	node := restored.start(nil)
	eventually(t, "the roll call to end", func() bool { return rows(restored, ndbschema.RollCalls)[0].Stage == ndbschema.Closed })
	must(t, node.Close())
	restored.wantNoExport(ExportOptions{}, "newer than the restored backup")
	if got := restored.export(ExportOptions{DiscardQuarantined: true}).report; !strings.Contains(got.String(), "Apache will delete any replicas") {
		t.Errorf("the report does not tell of the loss: %s", got)
	}

	restored.runAndStop(nil, "register dn1\nfullreport dn1")
	if notes := restored.export(ExportOptions{}).report.Notes; len(notes) > 0 {
		t.Errorf("got the notes %q, though every datanode has reported", notes)
	}
}

func TestAnExportGoesBackToTheNameDirectoryThatHoldsTheStore(t *testing.T) {
	t.Parallel()
	dir, _ := richImage().write(t)
	opts := Options{Log: quietLog(), Settings: map[string]string{"dfs.namenode.name.dir": dir}}
	imported, err := Import(t.Context(), opts, ImportOptions{Source: dir, Scratch: t.TempDir()})
	must(t, err)
	_, err = Export(t.Context(), opts, ExportOptions{Dir: dir})
	wantRefusal(t, err, `it holds "current"`)

	must(t, os.RemoveAll(filepath.Join(dir, "current")))
	_, err = Export(t.Context(), opts, ExportOptions{Dir: filepath.Join(dir, "herdfs")})
	wantRefusal(t, err, "not empty")
	report, err := Export(t.Context(), opts, ExportOptions{Dir: dir})
	if must(t, err); report.Files != imported.Files || filepath.Dir(report.Image) != filepath.Join(dir, "current") {
		t.Errorf("got %+v, after importing %+v", report, imported)
	}
}

func TestAnExportNeedsANamespaceThatStandsStill(t *testing.T) {
	t.Parallel()
	eachCluster(t, func(t *testing.T, c *cluster) {
		node := c.start(map[string]string{"herdfs.namenode.heartbeat.interval": "20ms"})
		c.wantNoExport(ExportOptions{}, "namenode at "+node.Addr()+" is running")
		must(t, node.Close())

		killed := &ndbschema.Namenode{ID: 1000, Address: "killed:1", Timeout: 1}
		c.change(func(tx *dal.Tx) {
			ndbschema.Namenodes.Insert(tx, killed)
			ndbschema.Seats.Insert(tx, &ndbschema.Seat{Namenode: killed.ID})
		})
		c.export(ExportOptions{})

		// An export asks the time once it has walked the tree.
		meddle := func(op func(*dal.Tx)) {
			meddler, meddled := &cluster{t: t, runner: c.runner}, false
			c.opts.Now = func() time.Time {
				if !meddled {
					meddled = true
					meddler.change(op)
				}
				return time.Now()
			}
		}
		meddle(func(tx *dal.Tx) {
			ndbschema.Namenodes.Put(tx, &ndbschema.Namenode{ID: killed.ID, Address: "woken:1", Timeout: 1})
		})
		c.wantNoExport(ExportOptions{}, "woken:1 is running")
		meddle(func(tx *dal.Tx) { _, _ = namespace.PutSafeMode(tx, false), namespace.PutSafeMode(tx, true) })
		c.wantNoExport(ExportOptions{}, "safe mode was left")
	})
}

func TestAnExportRefusesBadTargetsAndDamagedTables(t *testing.T) {
	t.Parallel()
	eachCluster(t, func(t *testing.T, c *cluster) {
		c.runAndStop(nil, "register dn1\nwrite /d/f b1+5 replication=1\nsetpolicy /d ALL_NVDIMM")
		dir := t.TempDir()
		must(t, os.WriteFile(filepath.Join(dir, "precious"), nil, 0o600))
		_, err := Export(t.Context(), c.opts, ExportOptions{Dir: dir})
		wantRefusal(t, err, "not empty", "precious")
		c.wantNoExport(ExportOptions{Layout: -66}, "/d has a storage policy or a quota for NVDIMM")
		c.wantNoExport(ExportOptions{Layout: 66}, "66")

		block := rows(c, ndbschema.Blocks)[0]
		c.change(func(tx *dal.Tx) { ndbschema.Blocks.Delete(tx, block.BlockKey) })
		c.wantNoExport(ExportOptions{}, "/d/f disagree about its blocks")
		c.change(func(tx *dal.Tx) { ndbschema.Blocks.Insert(tx, block) })
		inodes := rows(c, ndbschema.Inodes)
		file := inodes[len(inodes)-1]
		c.change(func(tx *dal.Tx) { ndbschema.Inodes.Delete(tx, file.InodeKey) })
		c.wantNoExport(ExportOptions{}, "/d disagree about its entries")
		c.change(func(tx *dal.Tx) { ndbschema.Inodes.Insert(tx, file) })
	})
}

func TestAnExportCarriesTheTokensThatStand(t *testing.T) {
	t.Parallel()
	eachCluster(t, func(t *testing.T, c *cluster) {
		k := c.kerberize()
		alice := k.login(k.a, "alice")
		token, id := alice.issue("yarn")
		cancelled, last := alice.issue("")
		must(t, alice.cancel(cancelled))
		must(t, k.a.Close())
		must(t, k.b.Close())

		got := c.export(ExportOptions{}).secrets
		want := fsimage.Token{
			Sequence: id.Sequence, KeyID: id.KeyID, Owner: id.Owner, Renewer: "yarn", IssuedAt: id.Issued, MaxDate: id.MaxDate, ExpiresAt: id.Issued + day.Milliseconds(),
		}
		if !slices.Equal(got.Tokens, []fsimage.Token{want}) || got.LastSequence != last.Sequence {
			t.Errorf("got %+v up to %d, want %+v up to %d", got.Tokens, got.LastSequence, want, last.Sequence)
		}
		if !slices.ContainsFunc(got.Keys, func(key fsimage.Key) bool {
			return key.ID == id.KeyID && key.ExpiresAt >= id.MaxDate && slices.Equal(tokens.Sign(key.Secret, token.GetIdentifier()), token.GetPassword())
		}) {
			t.Error("no key gives the token's password for as long as it may last")
		}
	})
}

func TestAnImageOutlastsImportAndExport(t *testing.T) {
	t.Parallel()
	storetest.Each(t, ndbschema.Layouts(), func(t *testing.T, store dal.Store) {
		c, draft := emptyCluster(t, store), richImage()
		draft.Secrets = fsimage.Secrets{
			LastKeyID: 3, LastSequence: 9, Keys: []fsimage.Key{{ID: 3, ExpiresAt: 1 << 50, Secret: []byte("secret")}},
			Tokens: []fsimage.Token{{Sequence: 8, KeyID: 3, Owner: "ann", Renewer: "yarn", RealUser: "hive", IssuedAt: 100, MaxDate: 800, ExpiresAt: 200}},
		}
		c.importImage(draft)
		first := c.export(ExportOptions{})
		if first.Identity != apacheIdentity || !reflect.DeepEqual(first.secrets, draft.Secrets) || len(first.inodes) != len(draft.inodes) {
			t.Errorf("got %+v, %+v and %q", first.Identity, first.secrets, first.paths)
		}
		for path, want := range draft.inodes {
			if got := first.inodes[path]; spellInode(got) != spellInode(*want) {
				t.Errorf("%s is\n%s, and was\n%s", path, spellInode(got), spellInode(*want))
			}
		}
		if got, was := first.Header, draft.Header; got.TxID <= was.TxID || got.LastStamp < was.LastStamp || got.LastInodeID < was.LastInodeID || got.LastBlockID < was.LastBlockID {
			t.Errorf("the counters have gone from %+v to %+v", was, got)
		}

		again := &cluster{t: t, opts: Options{Log: quietLog(), Settings: map[string]string{keyStore: t.TempDir()}}}
		_, err := Import(t.Context(), again.opts, ImportOptions{Source: first.report.Image})
		must(t, err)
		second := again.export(ExportOptions{})
		if second.Identity != first.Identity || !reflect.DeepEqual(second.inodes, first.inodes) || !reflect.DeepEqual(second.secrets, first.secrets) || second.TxID <= first.TxID {
			t.Errorf("the second export is\n%+v, and the first\n%+v", second, first)
		}
	})
}

// spellInode does not tell an empty slice from none.
func spellInode(n fsimage.Inode) string {
	lease, quota := n.Lease, n.Quota
	n.Lease, n.Quota = nil, nil
	return fmt.Sprintf("%+v %+v %+v", n, lease, quota)
}
