package simstore

import (
	"math/rand/v2"
	"sync"

	"github.com/cockroachdb/pebble/v2/vfs"

	"herdfs/dal"
	"herdfs/dal/embedded"
	"herdfs/ndbschema"
)

const (
	// cacheSize is small enough for rows to be read from the disk too.
	cacheSize = 256 << 10
	diskSize  = 1 << 40
)

// An Embedded is the disk of an embedded store, in memory.
//
// A store that is open at a crash goes on working, on a disk that nobody will see again.
// So cut its process off from the network first, or it will acknowledge what is lost.
type Embedded struct {
	mu   sync.Mutex
	rand *rand.Rand
	disk *vfs.MemFS
}

// NewEmbedded returns an empty disk that makes its choices from seed.
func NewEmbedded(seed uint64) *Embedded {
	return &Embedded{rand: rand.New(rand.NewPCG(seed, 0)), disk: vfs.NewCrashableMem()}
}

// Open returns an [embedded.Store] with this release's tables. The last one must have
// been closed, or have crashed.
func (e *Embedded) Open() (dal.Store, error) {
	e.mu.Lock()
	disk := e.disk
	e.mu.Unlock()
	disk.TestingSetDiskUsage(vfs.DiskUsage{AvailBytes: diskSize, TotalBytes: diskSize})
	store, err := embedded.Open("store", ndbschema.Current().Layouts, embedded.Options{FS: disk, CacheSize: cacheSize})
	if err != nil {
		return nil, err
	}
	return store, nil
}

// Kill is the death of the process: what it has written so far stays.
func (e *Embedded) Kill() { e.crash(func() int { return 100 }) }

// CutPower is [Embedded.Kill], but loses all that was not synced, or else half of its pages.
func (e *Embedded) CutPower() { e.crash(func() int { return 50 * e.rand.IntN(2) }) }

func (e *Embedded) crash(percentKept func() int) {
	e.mu.Lock()
	defer e.mu.Unlock()
	e.disk = e.disk.CrashClone(vfs.CrashCloneCfg{UnsyncedDataPercent: percentKept(), RNG: e.rand})
}
