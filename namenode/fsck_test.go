package namenode

import (
	"context"
	"fmt"
	"io"
	"net/http"
	"regexp"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/colinmarc/hdfs/v2"
	"google.golang.org/protobuf/proto"

	"herdfs/dal"
	"herdfs/internal/fsck"
	"herdfs/internal/hdfspb"
	"herdfs/internal/ndbrules"
	"herdfs/internal/script"
	"herdfs/ndbschema"
)

// fsckAt returns what the stock tool would print.
func fsckAt(t *testing.T, node *Node, user, query string) string {
	t.Helper()
	req, err := http.NewRequestWithContext(t.Context(), http.MethodGet, "http://"+node.HTTPAddr()+"/fsck?ugi="+user+"&"+query, nil)
	must(t, err)
	req.Close = true
	resp, err := http.DefaultClient.Do(req)
	must(t, err)
	defer func() { _ = resp.Body.Close() }()
	text, err := io.ReadAll(resp.Body)
	must(t, err)
	return string(text)
}

func (d *depot) fsck(query string) string {
	d.t.Helper()
	return fsckAt(d.t, d.node, superuser(d.t), query)
}

// wantReport checks that each pattern matches.
func wantReport(t *testing.T, report string, patterns ...string) {
	t.Helper()
	for _, pattern := range patterns {
		if !regexp.MustCompile(pattern).MatchString(report) {
			t.Fatalf("want %q in\n%s", pattern, report)
		}
	}
}

// awaitReport repeats a check until a pattern matches.
func (d *depot) awaitReport(query, pattern string) (report string) {
	d.t.Helper()
	eventually(d.t, "a report with "+pattern, func() bool {
		report = d.fsck(query)
		return regexp.MustCompile(pattern).MatchString(report)
	})
	return report
}

func (d *depot) exists(path string) bool {
	resp := new(hdfspb.GetFileInfoResponse)
	must(d.t, d.call("getFileInfo", &hdfspb.GetFileInfoRequest{Src: &path}, resp))
	return resp.Fs != nil
}

// lossOf claims that a file has lost its first block.
func (d *depot) lossOf(path string) *hdfspb.DeleteLostFileRequest {
	resp := new(hdfspb.CheckFilesResponse)
	must(d.t, d.call("checkFiles", &hdfspb.CheckFilesRequest{Src: &path}, resp))
	loss := resp.GetEntries()[0].Loss()
	loss.LostBlocks = []int64{resp.GetEntries()[0].GetBlocks()[0].GetId()}
	return loss
}

func TestFsck(t *testing.T) {
	settings := map[string]string{
		"dfs.namenode.stale.datanode.interval": "2m", "dfs.namenode.heartbeat.recheck-interval": "5m", "dfs.block.access.token.enable": "true",
	}
	eachDepot(t, settings, func(_ *testing.T, d *depot) {
		d.run("mkdirs /d\n mkdirs /private mode=700")
		fsckOfAHealthyTree(d)
		fsckOfDamagedRows(d)
		fsckOfACorruptFile(d)
		fsckOfALostDatanode(d)
	})
}

func fsckOfAHealthyTree(d *depot) {
	t := d.t
	d.write("/d/big", 100_000)
	d.deposit("/d/tiny\nis CORRUPT", 5)
	d.run("create /d/open\n touch /d/secret mode=600")
	wantReport(t, d.awaitReport("path=/&files=1&blocks=1&replicadetails=1", `Live_repl=2  \[D.*LIVE.*LIVE`),
		`^FSCK started by \S+ \(auth:SIMPLE\) from /127.0.0.1 for path / at `, "\n/ <dir>\n/d <dir>\n/d/big 100000 bytes, replicated: replication=2, 1 block.s.:  OK\n",
		`/d/tiny\\nis CORRUPT 5 bytes.* OK\n0\. BP-\S+ len=5 Live_repl=2  \[IN DATABASE\]\n`, `Total files:\t3 \(Files currently being written: 1\)`,
		"Average block replication:\t2.0\n", "Small files held:\t\t1\n", "Rows at odds:\t\t\t0\n", `path '/' is HEALTHY$`)
	wantReport(t, d.fsck("path=/d&openforwrite=1"), "/d/open 0 bytes, .* OPENFORWRITE: ", "Total files:\t4\n", "Small file bytes:\t\t5 B\nFSCK ended")
	wantReport(t, d.fsck("path=/none"), `Path '/none' does not exist$`)
	wantReport(t, d.fsck("path=/&listcorruptfileblocks=1"), "Cookie:\t0\n", "has no CORRUPT files")

	wantReport(t, fsckAt(t, d.node, "bob", "path=/d/big"), `is HEALTHY$`)
	wantReport(t, fsckAt(t, d.node, "bob", "path=/d&files=1"), "/d/big .* OK\n", `Permission denied: user=bob, access=READ, inode="/d/secret"`, `FAILED$`)
	wantReport(t, fsckAt(t, d.node, "bob", "path=/private"), "access=READ_EXECUTE", `FAILED$`)
	for _, query := range []string{"blockId=blk_1", "listcorruptfileblocks=1", "path=/d/big&tables=1"} {
		wantReport(t, fsckAt(t, d.node, "bob", query), "\nAccess denied for user bob", `FAILED$`)
	}
	wantError(t, d.call("deleteLostFile", d.lossOf("/d/big"), new(hdfspb.DeleteResponse)), "which has not been given up")
	wantError(t, d.call("deleteLostFile", d.lossOf("/d/tiny\nis CORRUPT"), new(hdfspb.DeleteResponse)), "is whole in the store")
	d.run("delete /d/open")
}

// alter changes a row behind the namenode's back.
func alter[K, R any](d *depot, table *dal.Table[K, R], key K, change func(*R)) {
	must(d.t, d.runner.Update(d.t.Context(), func(tx *dal.Tx) error {
		row, err := table.Get(tx, key)
		if row != nil {
			change(row)
			table.Put(tx, row)
		}
		return err
	}))
}

func fsckOfDamagedRows(d *depot) {
	d.deposit("/rows/paged", 5000)
	paged, big := d.lossOf("/rows/paged").GetLostBlocks()[0], d.lossOf("/d/big").GetInodeId()
	alter(d, ndbschema.ContentPages, ndbschema.PageKey{BlockID: paged}, func(p *ndbschema.ContentPage) { p.Data = strings.ToUpper(p.Data)[:100] })
	alter(d, ndbschema.Blocks, ndbschema.BlockKey{Inode: big}, func(b *ndbschema.Block) { b.Stamp-- })
	wantReport(d.t, d.fsck("path=/"), "/d/big: CORRUPT metadata: .*do not match", fmt.Sprintf("/rows/paged: CORRUPT blockpool \\S+ block blk_%d\n", paged),
		"\nCORRUPT table: blocks: ", "\nCORRUPT table: contents: block", "Unreadable entries:\t\t1\n", `is CORRUPT$`)
	wantReport(d.t, d.fsck(fmt.Sprint("blockId=blk_", paged)), "Block belongs to: /rows/paged\n", "Block in the database is CORRUPT\n$")

	// Rows at odds are no proof that data is lost.
	eventually(d.t, "the small file to be deleted", func() bool { return d.fsck("path=/&delete=1&tables=0") != "" && !d.exists("/rows/paged") })
	alter(d, ndbschema.Blocks, ndbschema.BlockKey{Inode: big}, func(b *ndbschema.Block) { b.Stamp++ })
	d.awaitReport("path=/", `/' is HEALTHY$`)
	wantReport(d.t, d.fsck("path=/d/big"), `is HEALTHY$`)
}

func fsckOfACorruptFile(d *depot) {
	t := d.t
	data := d.write("/c", 2*depotBlock+100_000)
	d.awaitReport("path=/c", "Average block replication:\t2.0")
	middle := d.locate("/c")[1]
	must(t, d.call("reportBadBlocks", &hdfspb.ReportBadBlocksRequest{Blocks: []*hdfspb.LocatedBlock{middle}}, new(hdfspb.ReportBadBlocksResponse)))
	id := middle.GetB().GetBlockId()
	wantReport(t, d.fsck("path=/c"), "/c: CORRUPT 1 blocks of total size 1048576 B", "CORRUPT FILES:\t1\n", `is CORRUPT$`)
	wantReport(t, d.fsck(fmt.Sprintf("blockId=blk_1+oops+blk_%d", id)), "Block blk_1 does not exist\nIncorrect blockId format: oops\n",
		"No. of corrupted Replica: 2\n", "is CORRUPT\t ReasonCode: CORRUPTION_REPORTED\n$")
	d.awaitReport("path=/&listcorruptfileblocks=1", fmt.Sprintf("Cookie:\t1\nblk_%d\t2\t/c\n\n\n.* has 1 CORRUPT files", id))
	wantReport(t, d.fsck("path=/&listcorruptfileblocks=1&startblockafter=1"), "has no more CORRUPT files")

	d.run("safemode ENTER -> true")
	wantReport(t, d.fsck("path=/c&move=1&delete=1"), "/c: LEFT IN PLACE: safe mode is on", `is CORRUPT$`)
	d.run("safemode LEAVE -> false")
	for _, query := range []string{"delete=1", "move=1&delete=1"} {
		wantReport(t, fsckAt(t, d.node, "bob", "path=/c&"+query), "/c: LEFT IN PLACE: Permission denied", `FAILED$`)
	}

	wantReport(t, d.fsck("path=/c&move=1"), "B\\.\nStatus: CORRUPT", `is CORRUPT$`)
	d.want("/lost+found/c/0", data[:depotBlock])
	d.want("/lost+found/c/1", data[2*depotBlock:])
	wantReport(t, d.fsck("path=/c&move=1&delete=1"), "LEFT IN PLACE: /lost.found has remains of that name already")
	d.run("delete /lost+found/c recursive=true")
	wantReport(t, d.fsck("path=/c&move=1&delete=1"), `is CORRUPT$`)
	if d.want("/lost+found/c/1", data[2*depotBlock:]); d.exists("/c") {
		t.Error("-move -delete has left the file")
	}
}

func fsckOfALostDatanode(d *depot) {
	t := d.t
	must(t, d.asStock(randomBytes(100_000), func(c *hdfs.Client) (*hdfs.FileWriter, error) { return c.CreateFile("/one", 1, depotBlock, 0o644) }))
	holder, loss := d.locate("/one")[0].GetLocs()[0].GetId(), d.lossOf("/one")
	for _, node := range d.datanodes {
		if strings.HasSuffix(node.TransferAddr(), fmt.Sprint(":", holder.GetXferPort())) {
			must(t, node.Close())
		}
	}

	d.advance(3 * time.Minute)
	wantReport(t, d.fsck("path=/one&delete=1&files=1&blocks=1&replicadetails=1"), `\(STALE_NODE\)`, `is HEALTHY$`)
	wantError(t, d.call("deleteLostFile", loss, new(hdfspb.DeleteResponse)), "which has not been given up")

	d.advance(8 * time.Minute)
	d.awaitReport("path=/d/big", "/d/big:  Under replicated BP-.* Target Replicas is 2 but found 1 live replica")
	wantReport(t, d.fsck("path=/one&files=1&blocks=1"), " MISSING 1 blocks of total size 100000 B\n0. .* len=100000 MISSING!\n", `is CORRUPT$`)
	d.awaitReport("path=/one&listcorruptfileblocks=1", "has 1 CORRUPT files")

	// A namenode that has just started knows of the loss, but only by hearsay.
	young := d.start(nil)
	wantReport(t, fsckAt(t, young, superuser(t), "path=/one&delete=1"), "/one: MISSING 1 blocks", "/one: LEFT IN PLACE: .* has not been given up")
	must(t, young.Close())

	loss.Length = new(loss.GetLength() + 1)
	wantError(t, d.call("deleteLostFile", loss, new(hdfspb.DeleteResponse)), "it has changed since it was checked")
	eventually(t, "the file to be deleted", func() bool { return d.fsck("path=/&delete=1") != "" && !d.exists("/one") })
	wantReport(t, d.fsck("path=/"), "Under-replicated blocks:\t[1-9]", `is HEALTHY$`)
	wantReport(t, d.fsck("path=/d/big"), `is HEALTHY$`)
}

// A deep tree takes several pages, and is changed between them.
func TestFsckGoesOnWhereItLeftOff(t *testing.T) {
	d := newDepot(newCluster(t, ndbrules.New(1, ndbrules.Options{Layouts: ndbschema.Layouts()})), map[string]string{"dfs.ls.limit": "2"})
	d.node = d.start(script.Settings())
	const depth = 300
	deep := func(n int) string { return "/t" + strings.Repeat("/d", n) }
	d.run(fmt.Sprintf("mkdirs %s\n touch %s/z\n touch /t/a\n touch /t/y\n touch /t/z\n touch /u", deep(depth), deep(9)))
	list := func(between string) (paths []string, pages int) {
		checker := &fsck.Checker{Now: time.Now, Call: func(_ context.Context, method string, req, resp proto.Message) error {
			if pages++; pages == 2 {
				d.run(between)
			}
			return d.call(method, req, resp)
		}}
		var out strings.Builder
		if status, err := checker.Run(t.Context(), fsck.Options{Path: "/t", Files: true}, &out); status != fsck.Healthy {
			t.Fatalf("after %q: %s, %v", between, status, err)
		}
		return regexp.MustCompile(`(?m)^/\S+`).FindAllString(out.String(), -1), pages
	}
	want := []string{"/t", "/t/a"}
	for n := range depth {
		want = append(want, deep(n+1))
	}
	want = append(want, deep(9)+"/z", "/t/y", "/t/z")
	if got, pages := list(""); !slices.Equal(got, want) || pages < 2 {
		t.Errorf("%d pages have %d entries, want the %d in order", pages, len(got), len(want))
	}
	got, _ := list(fmt.Sprintf("delete %s recursive=true\n touch %[1]s\n delete /t/y", deep(20)))
	if n := len(got) - 2; n < 20 || !slices.Equal(got, slices.Concat(want[:n], []string{deep(9) + "/z", "/t/z"})) {
		t.Errorf("with a file in place of a directory, the report ends in %q", got[max(n, 0):])
	}
	wantError(t, d.call("checkFiles", &hdfspb.CheckFilesRequest{Src: new("/t"), After: new("/u")}, new(hdfspb.CheckFilesResponse)), "/u is not within /t")

	// A directory that cannot be listed hides only what is below it.
	dir := new(hdfspb.GetFileInfoResponse)
	must(t, d.call("getFileInfo", &hdfspb.GetFileInfoRequest{Src: new("/t/d")}, dir))
	alter(d, ndbschema.Directories, int64(dir.GetFs().GetFileId()), func(guard *ndbschema.Directory) { guard.Digest++ })
	wantReport(t, d.fsck("path=/t&files=1"), "/t/d <dir>\n\n/t/d: CORRUPT metadata: .*digest\n/t/z 0 bytes", `is CORRUPT$`)
}

func TestFsckFindsBlocksInTooFewRacks(t *testing.T) {
	d := newDepot(newCluster(t, ndbrules.New(1, ndbrules.Options{Layouts: ndbschema.Layouts()})), map[string]string{
		"dfs.namenode.redundancy.interval.seconds": "1h",
	})
	d.node = d.start(nil)
	d.addDatanodes()
	d.write("/f", 100_000)
	d.edit(func(tx *dal.Tx) { ndbschema.Spreads.Put(tx, &ndbschema.Spread{Key: ndbschema.Only, Racks: 2}) })
	d.awaitReport("path=/f", "\n\n/f:  Replica placement policy is violated for BP-.* on 1 more rack")
	if queued := rows(d.cluster, ndbschema.FileChecks); len(queued) > 0 {
		t.Errorf("without -replicate, %v is queued", queued)
	}
	wantReport(t, d.fsck("path=/f&replicate=1"), `Mis-replicated blocks:\t\t1 \(100.0 %\)`, "Blocks queued for replication:\t1\n", `is HEALTHY$`)
	if queued := rows(d.cluster, ndbschema.FileChecks); len(queued) != 1 {
		t.Errorf("with -replicate, %v is queued", queued)
	}
}
