package sequence

import (
	"cmp"
	"fmt"
	"math"
	"slices"
)

// The edges that sizes and offsets sit around, with the client's default settings.
const (
	chunk      = 512
	buffer     = 9 * chunk   // which the client checksums at once
	packet     = 126 * chunk // the data in a packet, beside its header and checksums
	packetSize = 64 << 10
)

var blockSizes = []int64{1024, 5 << 10, 5 << 10, 128 << 10, 128 << 10, 128 << 10}

// The sizes up to which HerdFS keeps a file in its store's memory, and on its disk.
const memoryLimit, diskLimit = 1 << 10, 64 << 10

// LimitSizes are at and beside those.
var LimitSizes = []int64{memoryLimit - 1, memoryLimit, memoryLimit + 1, diskLimit - 1, diskLimit, diskLimit + 1}

// maxStreams bounds the files that are open at once.
const maxStreams = 4

// edge returns a position at or beside an edge, in a file with blocks of some size.
func (r *recorder) edge(blockSize int64) int64 {
	inBlock := oneOf[int64](r, 0, 0, chunk, 2*chunk, buffer, packet, packetSize, r.Int64N(blockSize)) % blockSize
	return max(0, oneOf[int64](r, 0, 0, 0, 1, 1, 2)*blockSize+inBlock+oneOf[int64](r, -1, 0, 0, 1))
}

// within mostly returns a position in the file e, and sometimes one just outside it.
func (r *recorder) within(e entry) int64 {
	position := r.edge(cmp.Or(e.blockSize, chunk)) % (e.size + 1)
	return mostly(r, position, 25, e.size, e.size, max(0, e.size-1), e.size+1, e.size/2, -1)
}

// growth returns how much to add to e: as much as an edge, or enough to bring it to one,
// or to a limit within its first block.
func (r *recorder) growth(e entry) int64 {
	blockSize := cmp.Or(e.blockSize, blockSizes[0])
	limits := slices.DeleteFunc(slices.Clone(LimitSizes), func(size int64) bool { return size <= e.size || size > blockSize })
	if len(limits) > 0 && r.chance(50) {
		return oneOf(r, limits...) - e.size
	}
	if r.mix == SmallFiles && r.chance(85) {
		return oneOf(r, 0, 1, chunk, r.Int64N(memoryLimit), r.Int64N(2*buffer))
	}
	size := r.edge(blockSize)
	return oneOf(r, size, max(0, size+blockSize-e.size%blockSize))
}

func (r *recorder) fileRange() args {
	e := r.pick(file)
	return args{r.spell(e), r.within(e), r.edge(cmp.Or(e.blockSize, chunk))}
}

func (r *recorder) filePrefix() args {
	e := r.pick(file)
	return args{r.spell(e), oneOf(r, math.MaxInt64, r.within(e))}
}

func (r *recorder) create(checksum ...any) args {
	p, flags := r.fresh(), mostly(r, "CREATE", 40, "CREATE,OVERWRITE")
	if r.chance(15) {
		r.user = ""
		p, flags = r.old(file), mostly(r, "CREATE,OVERWRITE", 35, "CREATE", "OVERWRITE")
	}
	blockSize := mostly(r, oneOf(r, blockSizes...), 2, 512, 1100)
	if r.mix == SmallFiles && r.chance(70) {
		blockSize = slices.Max(blockSizes)
	}
	return slices.Concat(args{p, r.mode(), flags, r.replication(), blockSize}, checksum, r.firstWrite(entry{path: p, blockSize: blockSize}))
}

// firstWrite returns what to write on opening e. Sometimes it keeps the stream open.
func (r *recorder) firstWrite(e entry) args {
	if len(r.streams) >= maxStreams || r.chance(85) {
		return args{"", r.growth(e)}
	}
	name := fmt.Sprint("stream", r.calls)
	r.streams = append(r.streams, note{e.path, name})
	return args{name, r.growth(e), r.flush()}
}

func (r *recorder) flush() string { return oneOf(r, "hflush", "hsync", "length") }

// stream returns the name of one that is likely to be open. It writes as whoever opened it.
func (r *recorder) stream() string {
	if r.user = superuser; len(r.streams) == 0 {
		return "none"
	}
	return oneOf(r, r.streams...).word
}

// dropStream forgets a stream that a call has closed, failed to open, or found to be lost.
func (r *recorder) dropStream(args []string) {
	r.streams = slices.DeleteFunc(r.streams, func(n note) bool { return slices.Contains(args, n.word) })
}
