//go:build compat

package compat_test

import (
	"bytes"
	"fmt"
	"math"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"google.golang.org/protobuf/proto"

	"herdfs/hadooprpc"
	"herdfs/internal/clitest"
	"herdfs/internal/config"
	"herdfs/internal/hdfspb"
)

const (
	pipelineSize = 3
	// recoveryNodes leaves a whole pipeline after two have been killed.
	recoveryNodes = pipelineSize + 2
)

var recoverySpec = clusterSpec{datanodes: recoveryNodes, bare: true, settings: map[string]string{
	// Otherwise Apache's namenode leaves out of a pipeline any node that it last saw busy.
	"dfs.namenode.redundancy.considerLoad": "false",
	// The subject is replicas, which a small file can do without.
	keySmallFiles: "false",
}}

// TestRecovery kills each datanode of a pipeline at each step of a write by
// Hadoop's client, and of each kind of recovery. No flushed byte may be lost.
func TestRecovery(t *testing.T) {
	recoverySpec.each(t, func(t *testing.T, c cluster) {
		r := c.startRecoveryRig(t, recoveryNodes, 0)
		r.testPipelines(t)
		r.testBlockRecovery(t)
		r.testRestarts(t)
	})
}

// A recoveryRig is a cluster of trapped datanodes, and a JVM for its clients.
type recoveryRig struct {
	*trappedNodes
	jvm      jvm
	namenode *hadooprpc.Client
	files    int
}

func (c cluster) startRecoveryRig(t *testing.T, own, apache int) *recoveryRig {
	t.Helper()
	r := &recoveryRig{trappedNodes: c.startTrappedNodes(t, own, apache), jvm: startJVM(t, c.confDir)}
	var err error
	r.namenode, err = hadooprpc.Dial(t.Context(), c.addr, hadooprpc.ClientOptions{User: config.UserName(), Protocol: hdfspb.ClientProtocol})
	must(t, err)
	t.Cleanup(func() { r.namenode.Close() })
	must(t, connect(t, c.addr).Chmod("/", 0o777))
	if !t.Run("start", func(t *testing.T) { r.awaitAll(t, len(c.namenodeAddrs)) }) {
		t.FailNow()
	}
	return r
}

// awaitAll waits until the namenodes can place a block on every datanode.
func (r *recoveryRig) awaitAll(t *testing.T, namenodes int) {
	r.revive(t)
	for range namenodes {
		clitest.Eventually(t, func() error {
			f := r.newFile(t)
			if err := f.writer.create(f.path, len(r.nodes)); err != nil {
				return err
			}
			if err := f.writer.write([]byte("probe"), "hflush"); err != nil {
				return err
			}
			reached := len(f.holders())
			must(t, f.writer.expect("", "close"))
			if reached < len(r.nodes) {
				return fmt.Errorf("a write reached only %d datanodes", reached)
			}
			return nil
		})
	}
}

// A flushedFile is a file, and the bytes that have been acknowledged in it.
type flushedFile struct {
	*recoveryRig
	t              *testing.T
	path           string
	flushed        []byte
	writer, reader *javaClient
}

func (r *recoveryRig) newFile(t *testing.T) *flushedFile {
	r.files++
	return &flushedFile{recoveryRig: r, t: t, path: fmt.Sprint("/recovery-", r.files), writer: r.jvm.newClient(t), reader: r.jvm.newClient(t)}
}

// scenario runs story, which must spring every trap that it sets. Then the last
// block must have at least so many good replicas, and the file must still be whole
// when the dead have come back with their stale ones.
func (r *recoveryRig) scenario(t *testing.T, name string, replicas int, story func(*flushedFile)) (passed bool) {
	t.Helper()
	return t.Run(name, func(t *testing.T) {
		r.set()
		r.revive(t)
		f := r.newFile(t)
		story(f)
		if left := r.unsprung(); len(left) > 0 {
			t.Fatalf("no datanode was killed %v", left)
		}
		clitest.Eventually(t, func() error { return f.checkReplicas(replicas) })
		r.revive(t)
		f.verify()
	})
}

func (f *flushedFile) create() {
	f.t.Helper()
	must(f.t, f.writer.create(f.path, pipelineSize))
}

func (f *flushedFile) reopen() {
	f.t.Helper()
	must(f.t, f.writer.expect("", "append", f.path))
}

// add writes n bytes and then runs hflush, hsync or close. Another client must
// then read them all.
func (f *flushedFile) add(n int, then string) {
	f.t.Helper()
	more := randomBytes(fmt.Sprint(f.path, len(f.flushed)), n)
	must(f.t, f.writer.write(more, then))
	f.flushed = append(f.flushed, more...)
	f.verify()
}

func (f *flushedFile) verify() {
	f.t.Helper()
	must(f.t, f.reader.expect(string(f.flushed), "read", f.path))
}

func (f *flushedFile) call(method string, req, resp proto.Message) {
	f.t.Helper()
	must(f.t, f.namenode.Call(f.t.Context(), method, req, resp))
}

func (f *flushedFile) lastBlock() *hdfspb.LocatedBlock {
	f.t.Helper()
	var resp hdfspb.GetBlockLocationsResponse
	f.call("getBlockLocations", &hdfspb.GetBlockLocationsRequest{Src: &f.path, Offset: new(uint64), Length: new(uint64(math.MaxInt64))}, &resp)
	return resp.GetLocations().GetLastBlock()
}

// holders returns the datanodes that the namenode lists for the last block.
func (f *flushedFile) holders() []*trappedNode {
	f.t.Helper()
	listed := f.lastBlock().GetLocs()
	return slices.DeleteFunc(slices.Clone(f.nodes), func(n *trappedNode) bool {
		return !slices.ContainsFunc(listed, func(l *hdfspb.DatanodeInfo) bool { return int(l.GetId().GetXferPort()) == n.port })
	})
}

// checkReplicas looks on the disk of each live holder of the last block.
func (f *flushedFile) checkReplicas(want int) error {
	last := f.lastBlock()
	holders := slices.DeleteFunc(f.holders(), func(n *trappedNode) bool { return n.dead.Load() })
	if len(holders) < want {
		return fmt.Errorf("%d live datanodes are listed for %v, want %d", len(holders), last.GetB(), want)
	}
	suffix := fmt.Sprintf("_%d.meta", last.GetB().GetGenerationStamp())
	for _, n := range holders {
		metas, err := filepath.Glob(fmt.Sprintf("%s/current/*/current/finalized/*/*/blk_%d%s", n.dataDir, last.GetB().GetBlockId(), suffix))
		if err != nil || len(metas) != 1 {
			return fmt.Errorf("%s has the finalized replicas %q of %v (%w)", n.dataDir, metas, last.GetB(), err)
		}
		data, err := os.ReadFile(strings.TrimSuffix(metas[0], suffix))
		if want := f.flushed[last.GetOffset():]; err != nil || !bytes.Equal(data, want) {
			return fmt.Errorf("%s has %d bytes that are not the %d flushed (%w)", metas[0], len(data), len(want), err)
		}
	}
	return nil
}

// The phases of a file's life, in order.
const (
	creating = iota
	streaming
	endingBlock
	closing
	reopening
	appending
)

// live takes a file through every phase, and sets the traps as one of them begins.
// Each flush ends inside a chunk.
func (f *flushedFile) live(phase int, traps ...trap) {
	f.t.Helper()
	for i, run := range []func(){
		creating:    func() { f.create(); f.add(700, "hflush") },
		streaming:   func() { f.add(300_000, "hsync") },
		endingBlock: func() { f.add(blockSize, "hflush") },
		closing:     func() { f.add(100, "close") },
		reopening:   func() { f.reopen(); f.add(10, "hflush") },
		appending:   func() { f.add(200_000, "hflush"); f.add(1, "close") },
	} {
		if i == phase {
			f.set(traps...)
		}
		run()
	}
}

// both returns the traps before and after each message.
func both(messages ...string) (traps []trap) {
	for _, message := range messages {
		traps = append(traps, trap{message: message}, trap{message: message, after: true})
	}
	return traps
}

// everywhere returns the traps around a message, at each position of a pipeline.
func everywhere[M string | hdfspb.OpWriteBlock_BlockConstructionStage](message M) (traps []trap) {
	for position := range pipelineSize {
		traps = append(traps, both(at(message, position))...)
	}
	return traps
}

// testPipelines has the writer outlive one datanode, and a second that dies while
// it recovers from the first. It must end with a whole pipeline.
func (r *recoveryRig) testPipelines(t *testing.T) {
	const appendStage = hdfspb.OpWriteBlock_PIPELINE_SETUP_APPEND
	for _, tc := range []struct {
		name  string
		phase int
		first string // a message before which a datanode is killed, to cause a recovery
		traps []trap
	}{
		{"create", creating, "", everywhere(hdfspb.OpWriteBlock_PIPELINE_SETUP_CREATE)},
		{"first-flush", creating, "", everywhere(dataPacket)},
		{"streaming", streaming, "", everywhere(dataPacket)},
		{"end-of-block", endingBlock, "", everywhere(lastPacket)},
		{"close", closing, "", everywhere(lastPacket)},
		{"append", reopening, "", everywhere(appendStage)},
		{"appending", reopening, "", everywhere(dataPacket)},
		{"streaming-recovery", appending, at(dataPacket, 1), everywhere(hdfspb.OpWriteBlock_PIPELINE_SETUP_STREAMING_RECOVERY)},
		{"close-recovery", closing, at(lastPacket, 1), everywhere(hdfspb.OpWriteBlock_PIPELINE_CLOSE_RECOVERY)},
		{"append-recovery", reopening, at(appendStage, 1), everywhere(hdfspb.OpWriteBlock_PIPELINE_SETUP_APPEND_RECOVERY)},
		{"transfer-of-open", streaming, at(dataPacket, 2), both(transferBlock, hdfspb.OpWriteBlock_TRANSFER_RBW.String())},
		{"transfer-of-finalized", reopening, at(appendStage, 0), both(transferBlock, hdfspb.OpWriteBlock_TRANSFER_FINALIZED.String())},
	} {
		for _, last := range tc.traps {
			traps := []trap{last}
			if tc.first != "" {
				traps = []trap{{message: tc.first}, last}
			}
			r.scenario(t, fmt.Sprint(tc.name, "/", last), pipelineSize, func(f *flushedFile) { f.live(tc.phase, traps...) })
		}
	}
}

// abandon leaves the file open, with flushed bytes in its second block.
func (f *flushedFile) abandon() {
	f.t.Helper()
	f.create()
	f.add(blockSize+700, "hflush")
	must(f.t, f.writer.expect("", "abort"))
}

func (f *flushedFile) recoverLease() {
	f.t.Helper()
	f.reader.await(f.t, "recoverLease", f.path)
	f.verify()
}

// complete leaves the file closed, with a whole pipeline's replicas of its second block.
func (f *flushedFile) complete() {
	f.t.Helper()
	f.create()
	f.add(blockSize+5000, "close")
	clitest.Eventually(f.t, func() error { return f.checkReplicas(pipelineSize) })
}

// truncate cuts a complete file inside its second block.
func (f *flushedFile) truncate() {
	f.t.Helper()
	f.flushed = f.flushed[:blockSize+700]
	must(f.t, f.writer.expect("false", "truncate", f.path, fmt.Sprint(len(f.flushed))))
	f.reader.await(f.t, "isFileClosed", f.path)
	f.verify()
}

// primary returns the holder that has called the others in a block recovery.
func (r *recoveryRig) primary(holders []*trappedNode) *trappedNode {
	called := r.hearers(initRecovery)
	return holders[slices.IndexFunc(holders, func(n *trappedNode) bool { return !slices.Contains(called, n) })]
}

// testBlockRecovery recovers files whose writer has gone, and truncates others.
func (r *recoveryRig) testBlockRecovery(t *testing.T) {
	r.scenario(t, "lease/live-writer", pipelineSize, func(f *flushedFile) {
		f.create()
		f.add(700, "hflush")
		f.recoverLease()
		if f.writer.write([]byte("late"), "hflush") == nil {
			f.t.Error("a writer flushed after its lease was recovered")
		}
		f.writer = f.jvm.newClient(f.t)
		f.reopen()
		f.add(700, "close")
	})
	for _, kill := range both(initRecovery, updateRecovery) {
		r.scenario(t, fmt.Sprint("lease/", kill), pipelineSize-1, func(f *flushedFile) {
			f.abandon()
			f.set(kill)
			f.recoverLease()
		})
		r.scenario(t, fmt.Sprint("truncate/", kill), pipelineSize-1, func(f *flushedFile) {
			f.complete()
			f.set(kill)
			f.truncate()
		})
	}
}

// testRestarts holds the scenarios in which it is not enough to cut a datanode off.
func (r *recoveryRig) testRestarts(t *testing.T) {
	r.scenario(t, "lease/primary", pipelineSize-1, func(f *flushedFile) {
		f.abandon()
		holders := f.holders()
		f.set(trap{message: updateRecovery, victim: func() *trappedNode { return f.primary(holders) }})
		f.recoverLease()
	})
	for restarted := 1; restarted <= pipelineSize; restarted++ {
		// Replicas that have been through a restart are kept only if all have.
		r.scenario(t, fmt.Sprint("lease/restart-of-", restarted), pipelineSize-restarted%pipelineSize, func(f *flushedFile) {
			f.abandon()
			for _, n := range f.holders()[:restarted] {
				n.kill()
			}
			f.revive(f.t)
			f.recoverLease()
		})
	}
}
