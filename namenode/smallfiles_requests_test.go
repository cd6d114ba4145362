package namenode

import (
	"fmt"
	"io"
	"slices"
	"strings"
	"testing"
	"time"

	"herdfs/dal"
	"herdfs/internal/admin"
	"herdfs/internal/config"
	"herdfs/internal/hdfspb"
	"herdfs/ndbschema"
)

func (d *depot) asOperator(call func(*admin.Client) (admin.SmallFiles, error)) (admin.SmallFiles, error) {
	conf, err := config.Load("", map[string]string{"fs.defaultFS": "hdfs://" + d.node.Addr()})
	must(d.t, err)
	client, err := admin.New(conf, superuser(d.t))
	must(d.t, err)
	defer client.Close()
	return call(client)
}

// evict and take wait unless progress is nil.
func (d *depot) evict(progress io.Writer) (admin.SmallFiles, error) {
	return d.asOperator(func(c *admin.Client) (admin.SmallFiles, error) { return c.EvictSmallFiles(d.t.Context(), progress) })
}

func (d *depot) take(path string, progress io.Writer) (admin.SmallFiles, error) {
	return d.asOperator(func(c *admin.Client) (admin.SmallFiles, error) {
		return c.TakeSmallFiles(d.t.Context(), path, progress)
	})
}

func (d *depot) allow() {
	d.t.Helper()
	_, err := d.asOperator(func(c *admin.Client) (admin.SmallFiles, error) { return c.AllowSmallFiles(d.t.Context()) })
	must(d.t, err)
}

func (d *depot) evictAll() {
	d.t.Helper()
	_, err := d.evict(io.Discard)
	must(d.t, err)
	if left := rows(d.cluster, ndbschema.Contents); len(left) > 0 {
		d.t.Fatalf("the store still has %d files", len(left))
	}
}

func wantRefusal(t *testing.T, err error, parts ...string) {
	t.Helper()
	for _, part := range parts {
		if err == nil || !strings.Contains(err.Error(), part) {
			t.Fatalf("got the error %v, want one with %q", err, part)
		}
	}
}

func TestEvictionEmptiesTheStoreAndKeepsItSo(t *testing.T) {
	eachDepot(t, map[string]string{"herdfs.undelete.retention": "1d"}, func(t *testing.T, d *depot) {
		written := map[string][]byte{"/memory": d.deposit("/memory", 10), "/disk": d.deposit("/disk", 9000), "/stock": d.write("/stock", 700)}
		d.wantTiers("/stock", inMemory) // It still has its replicas.
		d.deposit("/kept", 10)
		d.run("delete /kept\nmkdirs /wishes\nsetxattr /wishes user.herdfs.smallfiles on")

		d.evictAll()
		if d.offer("/wishes/offered", []byte("x")) {
			t.Error("the store has taken a file")
		}
		written["/later"] = d.write("/later", 10)
		_, err := d.take("/", nil)
		wantRefusal(t, err, "smallfiles allow")
		for path, data := range written {
			d.wantTiers(path, onDatanodes)
			d.want(path, data)
		}
		d.advance(pastGrace) // The end of a grace period takes no copy.
		d.wantTiers("/stock", onDatanodes)
		d.awaitReplicas((len(written) + 1) * depotReplication)

		d.allow()
		d.deposit("/allowed", 10)
		d.wantTiers("/memory", onDatanodes)
	})
}

func TestAMoveThatWasQueuedBeforeAnEvictionIsDropped(t *testing.T) {
	eachDepot(t, nil, func(t *testing.T, d *depot) {
		d.evictAll()
		d.write("/f", 10)
		before := d.locate("/f")[0].GetB()
		d.edit(func(tx *dal.Tx) {
			ndbschema.Moves.Put(tx, &ndbschema.Move{BlockID: int64(before.GetBlockId()), Inward: true})
		})
		d.wantTiers("/f", onDatanodes)
		if after := d.locate("/f")[0].GetB(); after.GetGenerationStamp() != before.GetGenerationStamp() {
			t.Errorf("the block was %v and is %v, so it has been in the store", before, after)
		}
	})
}

func TestACrashWhileEvicting(t *testing.T) {
	crashEverywhere(t, 4, func(d *mortalDepot, path string) (recovered func()) {
		data := d.deposit(path, 5000)
		_, err := d.evict(nil)
		must(d.t, err)
		d.fuse.light()
		eventually(d.t, "the move or the crash", func() bool { return d.fuse.blown() || len(rows(d.cluster, ndbschema.Contents)) == 0 })
		return func() {
			d.want(path, data)
			eventually(d.t, "the next namenode to go on", func() bool { return len(rows(d.cluster, ndbschema.Contents)) == 0 })
			d.awaitReplicas(depotReplication)
			d.want(path, data)
			d.allow()
			d.run("delete " + path)
			d.awaitReplicas(0)
		}
	})
}

func TestAnImportedFileEntersTheStoreOnlyOnRequest(t *testing.T) {
	eachDepot(t, nil, func(t *testing.T, d *depot) {
		d.evictAll()
		d.run("mkdirs /in/deep\nmkdirs /in/off\nsetxattr /in/off user.herdfs.smallfiles off\nmkdirs /in/cold\nmkdirs /beside")
		written := map[string][]byte{"/in/large": d.write("/in/large", 70_000)}
		for _, path := range []string{"/in/appended", "/in/deep/recovered", "/in/deep/cut", "/in/off/f", "/in/cold/f", "/beside/f"} {
			written[path] = d.write(path, 100)
		}
		d.run("setpolicy /in/cold WARM")
		for _, inode := range rows(d.cluster, ndbschema.Inodes) {
			if inode.Flags |= ndbschema.Imported; inode.Type == ndbschema.TypeFile {
				d.edit(func(tx *dal.Tx) { ndbschema.Inodes.Put(tx, inode) })
			}
		}
		d.allow()

		must(t, d.append("/in/appended", []byte("more")))
		written["/in/appended"] = append(written["/in/appended"], "more"...)
		must(t, d.call("append", &hdfspb.AppendRequest{Src: new("/in/deep/recovered"), ClientName: new("gone")}, new(hdfspb.AppendResponse)))
		must(t, d.call("truncate", &hdfspb.TruncateRequest{Src: new("/in/deep/cut"), NewLength: new(uint64(50)), ClientName: new("test")}, new(hdfspb.TruncateResponse)))
		written["/in/deep/cut"] = written["/in/deep/cut"][:50]
		must(t, d.call("recoverLease", &hdfspb.RecoverLeaseRequest{Src: new("/in/deep/recovered"), ClientName: new("test")}, new(hdfspb.RecoverLeaseResponse)))
		eventually(t, "the recoveries", func() bool { return len(rows(d.cluster, ndbschema.Leases)) == 0 })
		for path, data := range written {
			d.want(path, data)
			d.wantTiers(path, onDatanodes)
		}

		got, err := d.take("/in", io.Discard)
		must(t, err)
		if i := got.Intakes[0]; i.Path != "/in" || i.Seen != 6 || i.Queued != 3 || i.State != "done" {
			t.Errorf("got %+v, want 3 of 6 files queued", got.Intakes)
		}
		for path, data := range written {
			want := onDatanodes
			if path == "/in/appended" || strings.HasPrefix(path, "/in/deep/") {
				want = inMemory
			}
			d.wantTiers(path, want)
			d.want(path, data)
		}
		_, err = d.take("/beside/f", io.Discard)
		must(t, err)
		d.wantTiers("/beside/f", inMemory)
		_, err = d.take("/absent", nil)
		wantRefusal(t, err, "does not exist: /absent")

		d.advance(2 * time.Hour)
		eventually(t, "the intakes to be forgotten", func() bool { return len(rows(d.cluster, ndbschema.Intakes)) == 0 })
	})
}

func TestAnIntakeGoesOnAfterACrash(t *testing.T) {
	t.Parallel()
	eachCluster(t, func(t *testing.T, c *cluster) {
		const wide = 130 // over two pages
		d := newMortalDepot(c)
		d.restart(-1)
		d.addDatanodes()
		d.evictAll()
		for i := range wide {
			d.offer(fmt.Sprintf("/wide/%03d", i), nil)
		}
		paths := []string{"/wide/000.small", "/wide/100.small", "/wide/small"}
		for _, path := range paths {
			d.write(path, 10)
		}
		d.allow()
		d.run("safemode ENTER -> true")
		d.edit(func(tx *dal.Tx) {
			ndbschema.Intakes.Put(tx, &ndbschema.Intake{Inode: ndbschema.RootID, Directories: 1})
			ndbschema.IntakeDirectories.Put(tx, &ndbschema.IntakeDirectory{IntakeKey: ndbschema.IntakeKey{Intake: ndbschema.RootID, Directory: ndbschema.RootID}})
		})
		d.restart(1)
		d.fuse.light()
		d.run("safemode LEAVE -> false")
		eventually(t, "the crash", d.fuse.blown)
		d.restart(-1)
		eventually(t, "the intake", func() bool { return slices.ContainsFunc(d.standing().GetIntakes(), (*hdfspb.Intake).GetDone) })
		if got := d.standing().GetIntakes()[0]; got.GetSeen() != wide+3 || got.GetQueued() != 3 {
			t.Errorf("got %v, want each file once", got)
		}
		d.finishMoves()
		for _, path := range paths {
			d.wantTiers(path, inMemory)
		}
		d.close()
	})
}
