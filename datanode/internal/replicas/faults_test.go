package replicas

import (
	"bytes"
	"context"
	"errors"
	"flag"
	"fmt"
	"io"
	"maps"
	"math/rand/v2"
	"path"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/sirupsen/logrus"

	"herdfs/datanode/internal/volume"
	"herdfs/internal/blocklist"
	"herdfs/internal/hdfspb"
	"herdfs/internal/simdisk"
	"herdfs/internal/transfer"
)

var (
	firstSeed = flag.Uint64("seed", 1, "the first seed of TestDiskFaults")
	seeds     = flag.Uint64("seeds", 400, "how many seeds TestDiskFaults tries")
)

// TestDiskFaults does all that can be done to replicas, from the formatting on, while the disk
// fails, fills and loses its power. It holds them to the table of durability in docs/datanode.md.
func TestDiskFaults(t *testing.T) {
	for seed := *firstSeed; seed < *firstSeed+*seeds; seed++ {
		tr := &trial{Rand: rand.New(rand.NewPCG(seed, 0)), disk: simdisk.New(seed, 1<<30)}
		if err := tr.run(); err != nil {
			t.Fatalf("seed %d: %v\nafter:\n%s\nwith %v", seed, err, strings.Join(tr.story, "\n"), tr.blockFiles())
		}
	}
}

// A trial is the life of one disk.
type trial struct {
	*rand.Rand
	disk   *simdisk.Disk
	mount  *simdisk.Mount
	store  *Store
	pool   *Pool // nil if the process did not start, or has died
	blocks [2]promise
	stamps int64
	story  []string
}

// A promise is what has been acknowledged of a block.
type promise struct {
	checksum transfer.Checksum
	born     int64  // a replica with an older stamp has been deleted
	content  []byte // all that was sent
	// The bytes that outlive the process, and a power cut. Nor does that take the stamp.
	flushed, synced int
	stamp           int64
	exposed         bool // the power was cut while none of it was synced
}

type unobserved struct{}

func (unobserved) Changed(Change)     {}
func (unobserved) Damaged(Damage)     {}
func (unobserved) VolumeFailed(error) {}

func (tr *trial) tell(format string, args ...any) {
	tr.story = append(tr.story, fmt.Sprintf(format, args...))
}

func (tr *trial) run() error {
	for range 6 {
		if tr.IntN(4) == 0 {
			tr.armFault()
			_ = tr.start()
			tr.die()
		}
		if err := errors.Join(tr.start(), tr.check()); err != nil {
			return err
		}
		for range tr.IntN(4) {
			tr.armFault()
			for i := 0; i < 3 && tr.pool != nil; i++ {
				tr.tell("  gave %v", tr.act(int64(tr.IntN(len(tr.blocks)))))
			}
			tr.disarm()
			if tr.pool != nil && tr.IntN(2) == 0 {
				if err := tr.check(); err != nil {
					return err
				}
			}
		}
		tr.die()
	}
	return tr.emptyOut()
}

func (tr *trial) start() (err error) {
	tr.tell("start")
	log := logrus.New()
	log.Out, log.Level = io.Discard, logrus.PanicLevel
	tr.mount = tr.disk.Mount()
	tr.store, err = Open(Options{FS: tr.mount, Log: log, Now: time.Now, Locations: []volume.Location{
		{Dir: "/a", Type: hdfspb.StorageType_DISK}, {Dir: "/b", Type: hdfspb.StorageType_SSD},
	}})
	if err == nil {
		tr.pool, err = tr.store.AddPool(context.Background(), volume.Namespace{ClusterID: "c", PoolID: "BP-1"}, unobserved{})
	}
	return err
}

// armFault has one or two faults begin a few steps on.
func (tr *trial) armFault() {
	kinds, free := tr.Perm(7)[:1+tr.IntN(2)], tr.Int64N(2000)
	tr.disk.Trap(tr.IntN(30), func() {
		for _, kind := range kinds {
			switch kind {
			case 0:
				tr.tell("  kill")
				tr.mount.Kill()
			case 1, 2:
				tr.cutPower()
			case 3:
				tr.tell("  fill")
				tr.disk.Fill(free)
			case 4:
				tr.tell("  writes fail")
				tr.disk.FailWrites(0.4)
			default:
				tr.tell("  syncs fail")
				tr.disk.FailSyncs(0.4)
			}
		}
	})
}

func (tr *trial) disarm() {
	tr.disk.Trap(0, nil)
	tr.disk.Unfill()
	tr.disk.FailWrites(0)
	tr.disk.FailSyncs(0)
	if _, err := tr.mount.Stat("/"); err != nil {
		tr.pool = nil
	}
}

func (tr *trial) die() {
	tr.mount.Kill()
	tr.disarm()
	if tr.IntN(3) > 0 {
		tr.cutPower()
	}
}

func (tr *trial) cutPower() {
	tr.tell("  power cut")
	tr.disk.CutPower()
	for i := range tr.blocks {
		b := &tr.blocks[i]
		b.flushed, b.exposed = b.synced, b.exposed || b.synced == 0
	}
}

func (tr *trial) newStamp() int64 {
	tr.stamps++
	return tr.stamps
}

func (tr *trial) anyType() hdfspb.StorageType {
	return []hdfspb.StorageType{hdfspb.StorageType_DISK, hdfspb.StorageType_SSD}[tr.IntN(2)]
}

func (tr *trial) replica(id int64) (blocklist.Replica, bool) {
	h, ok := tr.pool.lookup(id)
	h.length = h.extent().length
	return h.replica(), ok
}

// act does something that suits the block's replica.
func (tr *trial) act(id int64) error {
	b := &tr.blocks[id]
	r, ok := tr.replica(id)
	if !ok {
		*b = promise{born: tr.newStamp(), checksum: transfer.Checksum{Algorithm: transfer.CRC32C, ChunkSize: []int{16, 100, 512}[tr.IntN(3)]}}
		if tr.IntN(3) == 0 {
			return tr.copy(id)
		}
		tr.tell("create %d, %d bytes a chunk", id, b.checksum.ChunkSize)
		w, err := tr.pool.Create(id, b.born, b.checksum, Placement{Type: tr.anyType()})
		if err != nil {
			return err
		}
		return errors.Join(tr.write(w, b, b.born), w.Close())
	}
	switch n := tr.IntN(8); {
	case n == 0 || r.Length == 0:
		return tr.delete(r)
	case n < 4 && r.State != blocklist.WaitingRecovery:
		return tr.reopen(r)
	case n == 4 && r.State == blocklist.Finalized:
		tr.tell("relocate %+v", r)
		return tr.pool.Relocate(Move{Replica: r, Type: tr.anyType()}, func(int64) error { return nil })
	default:
		return tr.recover(r, n > 5)
	}
}

// extend sends a packet as a client does, from the start of the last chunk.
func (tr *trial) extend(b *promise, write func(offset int64, data, sums []byte) error) error {
	size, start := b.checksum.ChunkSize, b.checksum.ChunkStart(int64(len(b.content)))
	length := len(b.content) + 1 + tr.IntN([]int{size / 2, 2000}[tr.IntN(2)])
	if torn := 126 * size; size == 16 && len(b.content) < torn && tr.IntN(2) == 0 {
		length = torn + 1 // The checksum of this chunk lies in two sectors.
	}
	for len(b.content) < length {
		b.content = append(b.content, byte(tr.Uint32()))
	}
	tr.tell("  write up to %d", length)
	return write(start, b.content[start:], b.checksum.Append(nil, b.content[start:]))
}

func (b *promise) allSynced(stamp int64) {
	b.flushed, b.synced, b.stamp, b.exposed = len(b.content), len(b.content), stamp, false
}

func (tr *trial) write(w *Writer, b *promise, stamp int64) error {
	for range 1 + tr.IntN(4) {
		if err := tr.extend(b, w.Write); err != nil {
			return err
		}
		if b.flushed = len(b.content); tr.IntN(3) == 0 {
			tr.tell("  hsync")
			if err := w.Sync(); err != nil {
				return err
			}
			b.allSynced(stamp)
		}
	}
	if tr.IntN(2) == 0 {
		return nil
	}
	tr.tell("  finalize")
	err := w.Finalize(false)
	if err == nil && b.synced > 0 {
		b.allSynced(stamp)
	}
	return err
}

func (tr *trial) copy(id int64) (err error) {
	tr.tell("copy %d", id)
	b := &tr.blocks[id]
	c, err := tr.pool.NewReplication(id, b.born, b.checksum, Placement{Type: tr.anyType()})
	if err != nil {
		return err
	}
	if err = tr.extend(b, c.Write); err == nil {
		err = c.Install([]blocklist.State{blocklist.Finalized, blocklist.BeingWritten}[tr.IntN(2)], 0)
	}
	if err == nil {
		b.allSynced(b.born)
	}
	return errors.Join(err, c.Close())
}

func (tr *trial) reopen(r blocklist.Replica) error {
	tr.tell("reopen %+v", r)
	b := &tr.blocks[r.ID]
	claim := Claim{ID: r.ID, States: []blocklist.State{r.State}, OldStamp: r.Stamp, NewStamp: tr.newStamp(), MaxLength: r.Length}
	w, err := tr.pool.Reopen(claim, b.checksum.ChunkSize, 0)
	if err != nil {
		return err
	}
	b.content = b.content[:r.Length]
	b.allSynced(claim.NewStamp)
	return errors.Join(tr.write(w, b, claim.NewStamp), w.Close())
}

func (tr *trial) recover(r blocklist.Replica, truncate bool) error {
	tr.tell("recover %+v", r)
	b, stamp := &tr.blocks[r.ID], tr.newStamp()
	was, err := tr.pool.BeginRecovery(r.ID, r.Stamp, stamp)
	if err != nil || was.Length == 0 {
		return err
	}
	length := int(was.Length)
	if truncate {
		length = 1 + tr.IntN(length)
		b.flushed, b.synced = min(b.flushed, length), min(b.synced, length)
	}
	if length < b.flushed {
		return fmt.Errorf("a recovery found %d bytes, of %d that were promised", length, b.flushed)
	}
	tr.tell("  at %d", length)
	if _, err := tr.pool.FinishRecovery(was, blocklist.Replica{ID: r.ID, Stamp: stamp, Length: int64(length)}); err != nil {
		return err
	}
	b.content = b.content[:length]
	b.allSynced(stamp)
	return nil
}

func (tr *trial) delete(r blocklist.Replica) error {
	tr.tell("delete %+v", r)
	b := &tr.blocks[r.ID]
	b.flushed, b.synced, b.stamp = 0, 0, 0
	err := tr.pool.Delete(r.ID, r.Stamp, Routine)
	if err == nil {
		*b = promise{born: tr.newStamp()}
	}
	return err
}

// check holds each block to its promise, on a disk that works.
func (tr *trial) check() error {
	if tr.pool == nil {
		return nil
	}
	for id := range int64(len(tr.blocks)) {
		if err := tr.checkBlock(id); err != nil {
			return fmt.Errorf("block %d: %w", id, err)
		}
	}
	return nil
}

func (tr *trial) checkBlock(id int64) error {
	b := &tr.blocks[id]
	r, ok := tr.replica(id)
	switch {
	case r.Length < int64(b.flushed) || b.synced > 0 && r.Stamp < b.stamp:
		return fmt.Errorf("found %+v, after %d bytes were promised under stamp %d", r, b.flushed, b.stamp)
	case !ok:
		return nil
	case r.Stamp < b.born || b.exposed && r.State == blocklist.Finalized:
		return tr.delete(r)
	case r.State != blocklist.Finalized || tr.IntN(4) == 0:
		if err := tr.recover(r, false); err != nil {
			return err
		}
	}
	if r, _ = tr.replica(id); r.Length == 0 && b.flushed == 0 {
		return tr.delete(r)
	}
	reader, err := tr.pool.Open(id, r.Stamp)
	if err != nil {
		return err
	}
	data, err := reader.verified(0, r.Length)
	if err == nil && (len(data) < b.flushed || !bytes.HasPrefix(b.content, data)) {
		err = errors.New("its bytes are not those that were written")
	}
	return errors.Join(err, reader.Close())
}

// emptyOut deletes every replica after a last round of faults. That must leave nothing.
func (tr *trial) emptyOut() error {
	if err := errors.Join(tr.start(), tr.check()); err != nil {
		return err
	}
	tr.disk.FailWrites(0.2)
	for range 4 {
		tr.tell("  gave %v", tr.act(0))
	}
	tr.disarm()
	for id := range int64(len(tr.blocks)) {
		if r, ok := tr.replica(id); ok {
			if err := tr.delete(r); err != nil {
				return err
			}
		}
	}
	for _, v := range tr.store.Working() {
		v.Sweep()
		if space, err := v.Space(); err != nil || space.Used != 0 || v.Promised() != 0 {
			return fmt.Errorf("%s counts %+v, and %d bytes promised: %w", v.Dir, space, v.Promised(), err)
		}
	}
	if err := tr.store.Close(); err != nil {
		return err
	}
	if left, open := tr.blockFiles(), tr.disk.OpenFiles(); len(left)+len(open) > 0 {
		return fmt.Errorf("files are left, and %q are open", open)
	}
	return nil
}

func (tr *trial) blockFiles() (files []string) {
	sizes := tr.disk.Files()
	for _, name := range slices.Sorted(maps.Keys(sizes)) {
		if strings.HasPrefix(path.Base(name), "blk_") {
			files = append(files, fmt.Sprint(name, " ", sizes[name]))
		}
	}
	return files
}
