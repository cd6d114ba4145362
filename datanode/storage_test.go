package datanode_test

import (
	"fmt"
	"io/fs"
	"maps"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"syscall"
	"testing"

	"herdfs/internal/blocklist"
	"herdfs/internal/disk"
	"herdfs/internal/hdfspb"
	"herdfs/internal/transfer"
)

// tree returns the contents of each file under dir, and "/" for each directory.
func tree(t *testing.T, dir string) map[string]string {
	t.Helper()
	files := map[string]string{}
	must(t, fs.WalkDir(os.DirFS(dir), ".", func(name string, d fs.DirEntry, err error) error {
		data := []byte("/")
		if err == nil && !d.IsDir() {
			data, err = os.ReadFile(filepath.Join(dir, name))
		}
		files[name] = string(data)
		return err
	}))
	return files
}

func edit(t *testing.T, name string, change func([]byte) []byte) {
	t.Helper()
	data, err := os.ReadFile(name)
	must(t, err)
	must(t, os.WriteFile(name, change(data), 0o600))
}

func replaceIn(t *testing.T, name, from, to string) {
	t.Helper()
	edit(t, name, func(b []byte) []byte { return []byte(strings.Replace(string(b), from, to, 1)) })
}

func TestLayoutAndRestart(t *testing.T) {
	n := startNode(t, startNamenode(t), nil)
	const id = 0x40_25_23_01
	n.put(writeOp(id, crc32c), []byte("123456789"))
	uuid, storage := n.id().GetDatanodeUuid(), n.nn.state().heartbeat.Reports[0].GetStorageUuid()
	must(t, n.Close())

	pool := "current/" + testPool
	want := map[string]string{
		"current/VERSION": "cTime=0\nclusterID=CID-test\ndatanodeUuid=" + uuid + "\nlayoutVersion=-57\nstorageID=" + storage + "\nstorageType=DATA_NODE\n",

		pool + "/current/VERSION":                                            "blockpoolID=" + testPool + "\ncTime=0\nlayoutVersion=-57\nnamespaceID=42\n",
		pool + "/current/finalized/subdir5/subdir3/blk_1076175617":           "123456789",
		pool + "/current/finalized/subdir5/subdir3/blk_1076175617_1000.meta": "\x00\x01\x02\x00\x00\x02\x00\xe3\x06\x92\x83",
	}
	for _, stale := range []string{"replicas", "dfsUsed", "../tmp/blk_5"} {
		must(t, os.WriteFile(n.path(stale), nil, 0o600))
	}
	must(t, n.start())
	n.wantBlock(id, []byte("123456789"))
	wantList(t, slices.Collect(maps.Values(n.nn.reported())), blocklist.Replica{ID: id, Length: 9, Stamp: stamp})
	report := n.nn.state().heartbeat.Reports[0]
	wantList(t, []string{n.id().GetDatanodeUuid(), report.GetStorageUuid()}, uuid, storage)
	wantList(t, []uint64{report.GetDfsUsed(), report.GetBlockPoolUsed()}, 20, 20)
	must(t, n.Close())

	got := tree(t, n.dir)
	maps.DeleteFunc(got, func(_, content string) bool { return content == "/" })
	if !maps.Equal(got, want) {
		t.Errorf("got  %q\nwant %q", got, want)
	}
}

func TestScanMendsACrash(t *testing.T) {
	n := startNode(t, startNamenode(t), nil)
	data := randomBytes(2000)
	const final = "finalized/subdir0/subdir0/"
	add := func(more []byte) func([]byte) []byte { return func(b []byte) []byte { return append(b, more...) } }
	cut := func(n int) func([]byte) []byte { return func(b []byte) []byte { return b[:n] } }
	const waiting = blocklist.WaitingRecovery
	// Each replica holds 1100 bytes: two chunks and a part.
	cases := []struct {
		name   string
		crash  func(data, meta string)
		length int64
		state  blocklist.State
	}{
		{"intact", func(_, _ string) {}, 1100, waiting},
		{"data ahead of its checksums", func(d, _ string) { edit(t, n.path("rbw/"+d), add(data[1100:])) }, 1100, waiting},
		{"checksums ahead of the data", func(d, _ string) { edit(t, n.path("rbw/"+d), cut(600)) }, 512, waiting},
		{"a torn checksum", func(_, m string) { edit(t, n.path("rbw/"+m), cut(7+4+4+2)) }, 1024, waiting},
		{"two chunks never written", func(d, _ string) {
			edit(t, n.path("rbw/"+d), func(b []byte) []byte { clear(b[700:]); return b })
		}, 512, waiting},
		{"no header", func(_, m string) { edit(t, n.path("rbw/"+m), cut(0)) }, 0, waiting},
		{"between the renames", func(_, m string) { must(t, os.Rename(n.path("rbw/"+m), n.path(final+m))) }, 1100, blocklist.Finalized},
		{"between the renames of a reopening", func(d, _ string) { must(t, os.Rename(n.path("rbw/"+d), n.path(final+d))) }, 1100, waiting},
	}
	for id := range cases {
		wantList(t, n.open(writeOp(uint64(id), crc32c)).send(transfer.Header{}, data[:1100]), success)
	}
	must(t, n.Close())
	must(t, os.MkdirAll(n.path(final), 0o700))
	for id, tc := range cases {
		tc.crash(fmt.Sprintf("blk_%d", id), fmt.Sprintf("blk_%d_1000.meta", id))
	}
	must(t, os.WriteFile(n.path(final+"blk_99"), data, 0o600))

	must(t, n.start())
	got, files := n.nn.reported(), tree(t, n.path(""))
	wantList(t, []int{len(got), len(files[final+"blk_99"])}, len(cases), len(data)) // the stray file is left alone
	for id, tc := range cases {
		if want := (blocklist.Replica{ID: int64(id), Length: tc.length, Stamp: stamp, State: tc.state}); got[int64(id)] != want {
			t.Errorf("%s: reported %+v, want %+v", tc.name, got[int64(id)], want)
		}
		if tc.state == blocklist.Finalized {
			n.wantBlock(uint64(id), data[:1100])
			continue
		}
		wantStatus(t, n.dial().request(transfer.OpReadBlock, readOp(uint64(id), 0, 1)), failure, "waiting for recovery")
		if kept := data[:tc.length]; tc.length > 0 && (files[fmt.Sprintf("rbw/blk_%d", id)] != string(kept) ||
			files[fmt.Sprintf("rbw/blk_%d_1000.meta", id)][7:] != string(crc32c.Append(nil, kept))) {
			t.Errorf("%s: the files were not cut to %d bytes", tc.name, tc.length)
		}
	}
}

func TestInterruptedFormatIsResumed(t *testing.T) {
	nn := startNamenode(t)
	first := startNode(t, nn, nil)
	must(t, first.Close())
	for i, op := range first.disk.Take() {
		n := newNode(t, nn, nil)
		done := 0
		n.disk.SetFault(func(op string) error {
			if probing(op) || strings.HasPrefix(op, "remove") { // of what is not there, so never logged
				return nil
			}
			if done++; done > i {
				return syscall.EIO
			}
			return nil
		})
		wantError(t, n.start(), syscall.EIO.Error())
		must(t, n.Close())
		n.disk.SetFault(nil)
		if err := n.start(); err != nil {
			t.Fatalf("after stopping at %q: %v", op, err)
		}
		must(t, n.Close())
	}
}

func TestRefusedDirectoriesAreUntouched(t *testing.T) {
	mkdir := func(name string) func(*testing.T, *node) {
		return func(t *testing.T, n *node) { must(t, os.Mkdir(filepath.Join(n.dir, name), 0o700)) }
	}
	version := func(from, to string) func(*testing.T, *node) {
		return func(t *testing.T, n *node) { replaceIn(t, filepath.Join(n.dir, "current/VERSION"), from, to) }
	}
	sibling := func(from, to string) func(*testing.T, *node) {
		return func(t *testing.T, n *node) {
			dir := t.TempDir()
			must(t, os.CopyFS(dir, os.DirFS(n.dir)))
			replaceIn(t, filepath.Join(dir, "current/VERSION"), from, to)
			n.opts.Settings["dfs.datanode.data.dir"] += "," + dir
		}
	}
	for want, spoil := range map[string]func(*testing.T, *node){
		"in use by another datanode":               func(t *testing.T, n *node) { must(t, n.start()) },
		`previous.tmp" shows an unfinished Hadoop`: mkdir("previous.tmp"),
		`trash" shows an unfinished Hadoop`:        mkdir("current/" + testPool + "/trash"),
		`layout version "-56"`:                     version("-57", "-56"),
		"not DATA_NODE":                            version("DATA_NODE", "NAME_NODE"),
		`belongs to cluster "CID-other"`:           version(testCluster, "CID-other"),
		"have the same storage id":                 sibling("", ""),
		"belong to different clusters":             sibling(testCluster, "CID-other"),
		"belong to different datanodes":            sibling("datanodeUuid=", "datanodeUuid=x"),
		"has no VERSION file":                      func(t *testing.T, n *node) { must(t, os.Remove(n.path("VERSION"))) },
		`has cTime "0" here`: func(_ *testing.T, n *node) {
			n.nn.update(func(s *namenodeState) { s.cTime = 5 })
		},
		`pool id "BP-/../x"`: func(_ *testing.T, n *node) {
			n.nn.update(func(s *namenodeState) { s.pool = "BP-/../x" })
		},
	} {
		t.Run(want, func(t *testing.T) {
			n := startNode(t, startNamenode(t), nil)
			n.put(writeOp(1, crc32c), []byte("data"))
			must(t, n.Close())
			spoil(t, n)
			before, fresh := tree(t, n.dir), t.TempDir()

			second := newNode(t, n.nn, settings{"dfs.datanode.data.dir": fresh + "," + n.opts.Settings["dfs.datanode.data.dir"]})
			wantError(t, second.start(), want)
			if second.Node != nil {
				<-second.Done()
				wantError(t, second.Err(), want)
			}
			if after := tree(t, n.dir); !maps.Equal(before, after) || len(tree(t, fresh)) > 1 {
				t.Errorf("was  %q\nnow  %q\nand  %q", before, after, tree(t, fresh))
			}
		})
	}
}

func TestVolumeChoice(t *testing.T) {
	dirs := []string{t.TempDir(), t.TempDir(), t.TempDir()}
	n := newNode(t, startNamenode(t), settings{
		"dfs.datanode.data.dir":        dirs[0] + ",[DISK]file://" + dirs[1] + ",[SSD]" + dirs[2],
		"dfs.datanode.du.reserved":     "1k",
		"dfs.datanode.du.reserved.ssd": "2k",
	})
	n.disk.SetUsage(disk.Usage{Total: 10 << 10, Free: 10 << 10, Available: 10 << 10})
	must(t, n.start())
	reports := n.nn.state().heartbeat.Reports
	wantList(t, []uint64{reports[0].GetCapacity(), reports[1].GetRemaining(), reports[2].GetCapacity()}, 9<<10, 9<<10, 8<<10)
	wantList(t, []hdfspb.StorageType{reports[2].Storage.GetStorageType()}, hdfspb.StorageType_SSD)

	var id uint64
	op := func(storage string, kind hdfspb.StorageType, size uint64) *hdfspb.OpWriteBlock {
		id++
		op := writeOp(id, crc32c)
		op.StorageId, op.StorageType, op.Header.BaseHeader.Block.NumBytes = &storage, &kind, &size
		return op
	}
	var writers []*client
	place := func(storage string, kind hdfspb.StorageType, size uint64) int {
		writers = append(writers, n.open(op(storage, kind, size)))
		return slices.IndexFunc(dirs, func(dir string) bool {
			_, err := os.Stat(fmt.Sprintf("%s/current/%s/current/rbw/blk_%d", dir, testPool, id))
			return err == nil
		})
	}
	const hdd, ssd = hdfspb.StorageType_DISK, hdfspb.StorageType_SSD
	second := reports[1].GetStorageUuid()
	wantList(t, []int{place("", hdd, 1), place("", hdd, 1), place("unknown", hdd, 1), place("", ssd, 1)}, 0, 1, 0, 2)
	wantList(t, []int{place(second, hdd, 1), place(second, hdd, 6<<10), place(second, hdd, 6<<10)}, 1, 1, 0)
	wantStatus(t, n.dial().request(transfer.OpWriteBlock, op(second, hdd, 6<<10)), failure, "no DISK volume has room for 6144 bytes")

	for _, w := range writers {
		must(t, w.conn.Close())
	}
	n.nn.await("promised space to be given back", func(s *namenodeState) bool {
		r := s.heartbeat.Reports[1]
		return r.GetDfsUsed() == 3*7 && r.GetRemaining() == 9<<10-3*7
	})
}

func TestNewerOfTwoReplicasIsServed(t *testing.T) {
	n := startNode(t, startNamenode(t), nil)
	n.put(writeOp(1, crc32c), []byte("older"))
	must(t, n.Close())
	for name, content := range tree(t, n.path("finalized/subdir0/subdir0")) {
		if name != "." {
			must(t, os.WriteFile(n.path("rbw/"+strings.Replace(name, "1000", "1001", 1)), []byte(content), 0o600))
		}
	}
	must(t, n.start())
	wantList(t, slices.Collect(maps.Values(n.nn.reported())), blocklist.Replica{ID: 1, Length: 5, Stamp: 1001, State: blocklist.WaitingRecovery})
	wantList(t, []int{len(n.filesOf(1))}, 4)
	n.nn.send(invalidate(1, 1001, 0))
	eventually(t, "both to be removed", func() bool { return slices.Contains(n.disk.Take(), "remove blk_1_1001.meta") })
	wantList(t, []int{len(n.filesOf(1))}, 0)
}

func TestBadSettings(t *testing.T) {
	nn := startNamenode(t)
	dir := t.TempDir()
	for key, value := range (settings{
		"dfs.datanode.data.dir":                 dir + ",file://" + dir,
		"dfs.datanode.failed.volumes.tolerated": "1",
		"dfs.heartbeat.interval":                "0",
		"dfs.client.socket-timeout":             "-1",
		"dfs.datanode.max.transfer.threads":     "0",
		"dfs.block.access.token.enable":         "maybe",
		"dfs.encrypt.data.transfer":             "true", // without block tokens
		"dfs.datanode.address":                  nn.addr,
		"dfs.datanode.ipc.address":              nn.addr,
		"herdfs.datanode.advertised.ip":         "a.name",
		"herdfs.datanode.advertised.port":       "0",
		"herdfs.datanode.advertised.https.port": "65536",
	}) {
		n := newNode(t, nn, settings{key: value})
		wantError(t, n.launch(), key)
		wantList(t, slices.Collect(maps.Keys(tree(t, n.dir))), ".") // not even a lock is left
	}
}

// A power cut can lose a page and keep later ones. A recovery must stop there, but not at decay.
func TestRecoveryEndsAtAHole(t *testing.T) {
	n := startNode(t, startNamenode(t), nil)
	data := randomBytes(3000)
	cases := []struct {
		file   string
		spoil  func([]byte)
		length uint64
	}{
		{"rbw/blk_0", func(b []byte) { clear(b[1100:1536]) }, 1024},
		{"rbw/blk_1_1000.meta", func(b []byte) { clear(b[7+4 : 7+8]) }, 512},
		{"rbw/blk_2_1000.meta", func(b []byte) { copy(b[7+4:], crc32c.Append(nil, data[512:700])) }, 700},
		{"rbw/blk_3", func(b []byte) { b[600]++ }, 3000},
	}
	for id := range cases {
		n.open(writeOp(uint64(id), crc32c)).sendOK(transfer.Header{}, data)
	}
	must(t, n.Close())
	for _, tc := range cases {
		edit(t, n.path(tc.file), func(b []byte) []byte { tc.spoil(b); return b })
	}
	must(t, n.start())
	for id, tc := range cases {
		wantList(t, []uint64{n.lead(recoveryOrder(uint64(id), stamp+1, n)).GetNewLength()}, tc.length)
	}
}

// A sector that has decayed to zeros looks like a hole, though it was synced.
func TestOneReplicasHoleCutsNoOther(t *testing.T) {
	a, b, c := startThree(t)
	data := randomBytes(3000)
	for _, n := range []*node{a, b, c} {
		n.open(writeOp(1, crc32c)).sendOK(transfer.Header{}, data)
		must(t, n.Close())
	}
	edit(t, a.path("rbw/blk_1"), func(b []byte) []byte { clear(b[512:1024]); return b })
	for _, n := range []*node{a, b, c} {
		must(t, n.start())
	}
	outcome := a.lead(recoveryOrder(1, stamp+1, a, b, c))
	wantList(t, []int{int(outcome.GetNewLength()), len(outcome.GetNewTargets())}, len(data), 2)
	b.wantBlock(1, data)
}
