package namenode

import (
	"bytes"
	"fmt"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/sirupsen/logrus"
	logtest "github.com/sirupsen/logrus/hooks/test"

	"herdfs/dal"
	"herdfs/hadooprpc"
	"herdfs/internal/blockio"
	"herdfs/internal/hdfspb"
	"herdfs/internal/ndbrules"
	"herdfs/ndbschema"
)

const (
	onDatanodes = ndbschema.OnDatanodes
	inMemory    = ndbschema.InMemory
	onPages     = ndbschema.OnDisk
)

// pastGrace is longer than the default grace period.
const pastGrace = 11 * time.Minute

var tiersBySize = map[int]ndbschema.Tier{
	1: inMemory, 1024: inMemory, 1025: onPages, 4096: onPages, 4097: onPages, 65536: onPages, 65537: onDatanodes,
}

func TestAStockClientsSmallFilesMoveIntoTheStore(t *testing.T) {
	eachDepot(t, nil, func(t *testing.T, d *depot) {
		written := map[string][]byte{}
		for size := range tiersBySize {
			written[fmt.Sprint("/", size)] = d.write(fmt.Sprint("/", size), size)
		}
		for path, data := range written {
			d.wantTiers(path, tiersBySize[len(data)])
			d.want(path, data)
		}
		d.awaitReplicas(len(written) * depotReplication)
		got := d.standing()
		if want := "2 files of 1025 bytes, 4 of 81920, 6 to free"; fmt.Sprintf("%d files of %d bytes, %d of %d, %d to free",
			got.GetMemory().GetFiles(), got.GetMemory().GetBytes(), got.GetDisk().GetFiles(), got.GetDisk().GetBytes(), got.GetMovesLater()) != want {
			t.Errorf("got %v, want %s", got, want)
		}

		d.advance(pastGrace)
		d.awaitReplicas(depotReplication)
		d.stopDatanodes()
		delete(written, "/65537")
		for path, data := range written {
			d.want(path, data)
		}
		if repairs := rows(d.cluster, ndbschema.Repairs); len(repairs) > 0 {
			t.Errorf("a stored block is under repair: %+v", repairs[0])
		}
	})
}

func TestASmallFileIsWrittenAndReadInOneCall(t *testing.T) {
	eachDepot(t, nil, func(t *testing.T, d *depot) {
		d.stopDatanodes()
		for size, tier := range tiersBySize {
			path, data := fmt.Sprint("/d/", size), randomBytes(size)
			if taken := d.offer(path, data); taken != (tier != onDatanodes) {
				t.Fatalf("taking %d bytes is %v", size, taken)
			} else if !taken {
				d.run("closed " + path + " -> false")
				continue
			}
			d.wantTiers(path, tier)
			d.want(path, data)
			opened := new(hdfspb.OpenWithDataResponse)
			must(t, d.call("openWithData", &hdfspb.OpenWithDataRequest{Src: &path}, opened))
			if !bytes.Equal(opened.GetData().GetBytes(), data) || opened.GetData().GetCrc32C() != fileData(data).GetCrc32C() || opened.GetStatus().GetLength() != uint64(size) {
				t.Errorf("%s opens as %v", path, opened.GetStatus())
			}
		}
		d.deposit("/d/empty", 0)
		d.run("closed /d/empty \n closed /d/1")

		opened := new(hdfspb.OpenWithDataResponse)
		if must(t, d.call("openWithData", &hdfspb.OpenWithDataRequest{Src: new("/d")}, opened)); opened.GetStatus().GetFileType() != hdfspb.HdfsFileStatus_IS_DIR {
			t.Errorf("a directory opens as %v", opened)
		}
		wantError(t, d.call("openWithData", &hdfspb.OpenWithDataRequest{Src: new("/none")}, opened), "FileNotFoundException")
		wantError(t, d.call("createWithData", createWithData("/d/1", []byte("x")), new(hdfspb.CreateWithDataResponse)), "FileAlreadyExistsException")

		d.run("delete /d recursive=true")
		d.awaitReclaimed()
		if got := d.standing(); got.GetMemory().GetBytes()+got.GetDisk().GetBytes() != 0 {
			t.Errorf("with no file left, the store holds %v", got)
		}
	})
}

func TestBadDataIsRefusedAndMakesNothing(t *testing.T) {
	d := newDepot(newCluster(t, ndbrules.New(1, ndbrules.Options{})), nil)
	d.node = d.start(nil)
	for fragment, spoil := range map[string]func(*hdfspb.CreateWithDataRequest){
		"its bytes have the CRC32C": func(req *hdfspb.CreateWithDataRequest) { req.Data.Bytes[0]++ },
		"0 bytes per checksum": func(req *hdfspb.CreateWithDataRequest) {
			req.Checksum = &hdfspb.Checksum{Type: hdfspb.ChecksumType_CHECKSUM_CRC32.Enum(), BytesPerChecksum: new(uint32(0))}
		},
		"InvalidPathException": func(req *hdfspb.CreateWithDataRequest) { req.Create = nil },
	} {
		req := createWithData("/f", []byte("data"))
		spoil(req)
		wantError(t, d.call("createWithData", req, new(hdfspb.CreateWithDataResponse)), fragment)
	}
	d.run("ls / -> []")

	d.deposit("/f", 5000)
	d.run("chmod /f mode=600")
	other, err := hadooprpc.Dial(t.Context(), d.node.Addr(), hadooprpc.ClientOptions{User: "mallory", Protocol: hdfspb.ClientProtocol})
	must(t, err)
	defer other.Close()
	wantError(t, other.Call(t.Context(), "openWithData", &hdfspb.OpenWithDataRequest{Src: new("/f")}, new(hdfspb.OpenWithDataResponse)), "AccessControlException")

	// Bytes that have rotted in the store are never served.
	located, page := d.locate("/f")[0], rows(d.cluster, ndbschema.ContentPages)[1]
	page.Data = strings.Repeat("x", len(page.Data))
	d.edit(func(tx *dal.Tx) { ndbschema.ContentPages.Put(tx, page) })
	wantError(t, d.call("openWithData", &hdfspb.OpenWithDataRequest{Src: new("/f")}, new(hdfspb.OpenWithDataResponse)), "do not match their checksum")
	block, _ := blockio.Unpack(located)
	_, err = d.transfers.ReadFull(t.Context(), d.node.Addr(), block, 0, make([]byte, 10))
	wantError(t, err, "do not match their checksum")
}

func TestCallsWithDataTakeEffectOnce(t *testing.T) {
	eachDepot(t, map[string]string{"herdfs.smallfiles.memory.budget": "11"}, func(t *testing.T, d *depot) {
		client, err := d.dial(hdfspb.ClientProtocol)
		must(t, err)
		defer client.Close()
		d.run("create /g holder=test")
		complete := &hdfspb.CompleteWithDataRequest{Src: new("/g"), ClientName: new("test"), Data: fileData([]byte("second"))}
		// By the time that they are resent, the budget is spent.
		for range 2 {
			created, completed := new(hdfspb.CreateWithDataResponse), new(hdfspb.CompleteWithDataResponse)
			must(t, client.CallAs(t.Context(), hadooprpc.Identity{ClientID: [16]byte{1}, ID: 1}, "createWithData", createWithData("/f", []byte("first")), created))
			must(t, client.CallAs(t.Context(), hadooprpc.Identity{ClientID: [16]byte{1}, ID: 2}, "completeWithData", complete, completed))
			if created.Open != nil || !completed.GetClosed() || completed.GetLimit() != 64<<10 {
				t.Fatalf("got %v and %v", created, completed)
			}
		}
		d.want("/f", []byte("first"))
		d.want("/g", []byte("second"))
		wantError(t, d.call("completeWithData", complete, new(hdfspb.CompleteWithDataResponse)), "LeaseExpiredException")
	})
}

func TestAReaderOutlastsMoves(t *testing.T) {
	eachDepot(t, nil, func(t *testing.T, d *depot) {
		d.run("mkdirs /off \n setxattr /off user.herdfs.smallfiles off")
		data := d.write("/off/f", 3000)
		before := d.locate("/off/f")
		digest := func(located []*hdfspb.LocatedBlock) []byte {
			block, replicas := blockio.Unpack(located[0])
			sum, err := d.transfers.Digest(t.Context(), d.transfers.Addr(replicas[0].Node), block)
			must(t, err)
			return sum.BlockChecksum
		}
		d.run("rename /off/f /f")
		must(t, d.append("/f", nil))
		d.wantTiers("/f", onPages)
		d.wantAt(before, data)

		stored := d.locate("/f")
		if stored[0].GetB().String() != before[0].GetB().String() || !bytes.Equal(digest(stored), digest(before)) {
			t.Errorf("the block %v has become %v, or its checksum has changed", before[0].GetB(), stored[0].GetB())
		}
		d.advance(pastGrace)
		d.awaitReplicas(0)

		more := randomBytes(70_000)
		must(t, d.append("/f", more))
		d.wantTiers("/f", onDatanodes)
		d.wantAt(stored, data)
		d.awaitReplicas(depotReplication)
		d.want("/f", slices.Concat(data, more))
	})
}

func TestAppendToAStoredFile(t *testing.T) {
	eachDepot(t, map[string]string{"herdfs.smallfiles.grace": "0"}, func(t *testing.T, d *depot) {
		data := d.deposit("/f", 1000)
		// Each append meets the replicas at some point on their way out.
		for _, tier := range []ndbschema.Tier{inMemory, inMemory, onPages, onPages} {
			more := randomBytes(10)
			must(t, d.append("/f", more))
			data = append(data, more...)
			d.wantTiers("/f", tier)
			d.want("/f", data)
		}
		eventually(t, "orders to delete the replicas", func() bool {
			deletions := rows(d.cluster, ndbschema.Deletions)
			return len(rows(d.cluster, ndbschema.Replicas)) == 0 && !slices.ContainsFunc(deletions, func(d *ndbschema.Deletion) bool { return d.OrderedIn == 0 })
		})
		more := randomBytes(64 << 10)
		must(t, d.append("/f", more))
		d.awaitReplicas(depotReplication)
		d.want("/f", append(data, more...))

		// A file that has outgrown the store stays on datanodes.
		d.run("truncate /f length=0")
		must(t, d.append("/f", more[:10]))
		d.wantTiers("/f", onDatanodes)

		kept := d.deposit("/kept", 10)
		d.stopDatanodes()
		wantError(t, d.call("append", &hdfspb.AppendRequest{Src: new("/kept"), ClientName: new("test")}, new(hdfspb.AppendResponse)), "no datanode could take a copy")
		d.run("closed /kept")
		d.want("/kept", kept)
	})
}

func TestTruncateAndConcatOfStoredFiles(t *testing.T) {
	eachDepot(t, nil, func(t *testing.T, d *depot) {
		data := d.write("/t", 10_000)
		d.wantTiers("/t", onPages)
		for _, length := range []int{8193, 8192, 1} {
			d.run(fmt.Sprintf("truncate /t length=%d -> false \n closed /t", length))
			d.want("/t", data[:length])
		}
		// The replicas that it still has are of the old length.
		must(t, d.append("/t", data[1:20]))
		d.wantTiers("/t", inMemory)
		d.want("/t", data[:20])
		d.run("truncate /t length=0")
		d.wantTiers("/t")

		joined := slices.Concat(d.deposit("/a", 100), d.write("/b", 70_000), d.deposit("/c", 5000))
		d.run("concat /a /b /c")
		d.want("/a", joined)
		d.wantTiers("/a", onDatanodes, onDatanodes, onDatanodes)
		d.awaitReplicas(3 * depotReplication)
		d.want("/a", joined)
	})
}

func TestAStoredFileCountsAsAnyOther(t *testing.T) {
	eachDepot(t, nil, func(t *testing.T, d *depot) {
		d.run(fmt.Sprintf("mkdirs /q \n setquota /q space=%d", depotReplication*depotBlock+100))
		d.deposit("/q/f", 100)
		d.run("summary /q -> dirs=1 files=1 length=100 space=200 quota=-1")
		// As for any file, there must be room for a whole block.
		wantError(t, d.call("createWithData", createWithData("/q/g", []byte("x")), new(hdfspb.CreateWithDataResponse)), "DSQuotaExceededException")
		d.run("setrep /q/f replication=5 \n summary /q -> dirs=1 files=1 length=100 space=500 quota=-1")
		wantError(t, d.append("/q/f", []byte("x")), "DSQuotaExceededException")
		if places := len(d.locate("/q/f")[0].GetLocs()); places != 5 {
			t.Errorf("with a replication of 5, it is in %d places", places)
		}
		// The copies that the append made are freed again.
		d.advance(pastGrace)
		d.awaitReplicas(0)
		d.wantTiers("/q/f", inMemory)
	})
}

func TestADirectoryCanOptOut(t *testing.T) {
	eachDepot(t, nil, func(t *testing.T, d *depot) {
		d.run(`
			mkdirs /off/on/deep
			mkdirs /off/deep
			mkdirs /ssd
			touch /file
			setpolicy /ssd ALL_SSD
			setxattr /off user.herdfs.smallfiles off
			setxattr /off/on user.herdfs.smallfiles on
			setxattr /off user.herdfs.smallfiles no  -> HadoopIllegalArgumentException: The value of 'user.herdfs.smallfiles' must be on or off, not "no"
			setxattr /file user.herdfs.smallfiles on -> IOException: Can only set 'user.herdfs.smallfiles' on a directory
		`)
		check := func(dir, name string, want ndbschema.Tier) {
			t.Helper()
			d.write(dir+"/stock"+name, 10)
			d.wantTiers(dir+"/stock"+name, want)
			if taken := d.offer(dir+"/ours"+name, []byte("x")); taken != (want != onDatanodes) {
				t.Errorf("in %s, taking a file is %v", dir, taken)
			}
		}
		for dir, want := range map[string]ndbschema.Tier{"/off": onDatanodes, "/off/deep": onDatanodes, "/off/on/deep": inMemory, "/ssd": onDatanodes} {
			check(dir, "", want)
		}
		d.run("rmxattr /off user.herdfs.smallfiles")
		check("/off/deep", "2", inMemory)
	})
}

func TestASpentBudgetLeavesFilesOnDatanodes(t *testing.T) {
	d := newDepot(newCluster(t, ndbrules.New(1, ndbrules.Options{})), map[string]string{"herdfs.smallfiles.disk.budget": "16k"})
	log, entries := logtest.NewNullLogger()
	d.opts.Log = log
	d.node = d.start(nil)
	d.addDatanodes()
	told := func(level logrus.Level, text string) {
		t.Helper()
		eventually(t, "the log to say "+text, func() bool {
			return slices.ContainsFunc(entries.AllEntries(), func(e *logrus.Entry) bool { return e.Level == level && strings.Contains(e.Message, text) })
		})
	}
	d.deposit("/a", 2000)
	d.deposit("/b", 12_000)
	told(logrus.WarnLevel, "takes no more small files")
	if got := d.standing(); !strings.Contains(got.GetDisk().GetClosed(), "raise herdfs.smallfiles.disk.budget") || got.GetMemory().GetClosed() != "" {
		t.Errorf("the operator is told %v", got)
	}
	data := d.write("/c", 2000)
	d.wantTiers("/c", onDatanodes)
	d.want("/c", data)
	if d.offer("/d", data) {
		t.Error("the store took a file beyond its budget")
	}
	d.deposit("/e", 100)

	d.run("delete /a")
	told(logrus.InfoLevel, "takes small files again")
	d.deposit("/a", 2000)
	d.close()
	d.checkTables()
}

func TestAFullTablespaceLeavesFilesOnDatanodes(t *testing.T) {
	store := ndbrules.New(1, ndbrules.Options{Layouts: ndbschema.Layouts()})
	d := newDepot(newCluster(t, store), nil)
	d.node = d.start(nil)
	d.addDatanodes()
	store.SetTablespace(0)
	data := d.write("/stock", 2000)
	d.write("/tiny", 10)
	d.wantTiers("/stock", onDatanodes)
	d.wantTiers("/tiny", inMemory)
	if d.offer("/ours", data) || d.standing().GetMovesLater() != 1 {
		t.Errorf("the store took a file, or means to try again: %v", d.standing())
	}
	d.close()
	d.checkTables()
}

func TestSeveralNamenodesShareSmallFiles(t *testing.T) {
	t.Parallel()
	eachCluster(t, func(t *testing.T, c *cluster) {
		d := newDepot(c, map[string]string{"herdfs.namenode.heartbeat.interval": "50ms", "herdfs.smallfiles.grace": "0"})
		d.node, d.peer = c.start(nil), c.start(nil)
		d.addDatanodes()
		written := map[string][]byte{}
		for i := range 6 {
			written[fmt.Sprint("/", i)] = d.write(fmt.Sprint("/", i), 2000)
		}
		d.awaitReplicas(0)
		for path, data := range written {
			d.want(path, data)
		}
		var places []string
		for _, info := range d.locate("/0")[0].GetLocs() {
			places = append(places, d.transfers.Addr(info))
		}
		if want := []string{d.node.Addr(), d.peer.Addr()}; !slices.Equal(places, want) {
			t.Errorf("a stored block is at %v, want %v", places, want)
		}

		// A client that hedges has both copy the block out at once.
		var twins sync.WaitGroup
		for _, node := range []*Node{d.node, d.peer} {
			client, err := hadooprpc.Dial(t.Context(), node.Addr(), hadooprpc.ClientOptions{User: superuser(t), Protocol: hdfspb.ClientProtocol})
			must(t, err)
			twins.Go(func() {
				defer client.Close()
				resp := new(hdfspb.AppendResponse)
				err := client.CallAs(t.Context(), hadooprpc.Identity{ClientID: [16]byte{1}}, "append", &hdfspb.AppendRequest{Src: new("/0"), ClientName: new("test")}, resp)
				if err != nil || len(resp.GetBlock().GetLocs()) != depotReplication {
					t.Errorf("a twin got %v, %v", resp, err)
				}
			})
		}
		twins.Wait()
		d.wantTiers("/0", onDatanodes)
		d.want("/0", written["/0"])
		d.close()
	})
}

func TestALoweredLimitStrandsNoBlock(t *testing.T) {
	d := newDepot(newCluster(t, ndbrules.New(1, ndbrules.Options{})), nil)
	d.node = d.start(nil)
	data := slices.Concat(d.deposit("/f", 3000)[:2000], d.deposit("/g", 10))
	must(t, d.node.Close())
	d.node = d.start(map[string]string{"herdfs.smallfiles.enabled": "false"})
	d.addDatanodes()
	d.run("truncate /f length=2000 -> false \n concat /f /g")
	d.wantTiers("/f", onDatanodes, onDatanodes)
	d.want("/f", data)

	// A namenode relays only blocks that have been in the store.
	d.write("/plain", 10)
	block, _ := blockio.Unpack(d.locate("/plain")[0])
	_, err := d.transfers.ReadFull(t.Context(), d.node.Addr(), block, 0, make([]byte, 10))
	wantError(t, err, "is not in the metadata store")
}
