// Package fuzzing is what the fuzz targets share. It lets one target try several parsers, and holds
// each to the rule of package sized: memory in proportion to the input, whatever that claims.
package fuzzing

import (
	"bytes"
	"cmp"
	"encoding/binary"
	"runtime"
	"runtime/metrics"
	"slices"
	"testing"
)

const (
	// maxInput keeps the fuzzer's time for inputs that run quickly.
	maxInput = 64 << 10
	// A try may allocate its overhead, and perByte for each byte of its input. That counts garbage,
	// the target's own too, and two bytes of protobuf can make a message of hundreds.
	defaultOverhead, perByte = 256 << 10, 512
	// measurements is how often a try must exceed that to fail.
	measurements = 8
)

// A Parser is one way into the code under test.
type Parser struct {
	Name string
	// Seeds are inputs to start from. The first is sound, and should have every kind of field.
	Seeds [][]byte
	// Try gives the code an input, which it may overwrite, and checks what comes of it.
	Try func(t *testing.T, input []byte)
	// Overhead is what a try may allocate for an empty input, if that is over 256 KiB.
	Overhead int
	// Expands marks input that may stand for far more than itself, as by compression or entities.
	// Its memory is not checked.
	Expands bool
}

// Seeds returns texts as the seeds of a [Parser].
func Seeds(texts ...string) (seeds [][]byte) {
	for _, text := range texts {
		seeds = append(seeds, []byte(text))
	}
	return seeds
}

// Run is the body of a fuzz target. An input's first byte chooses the parser that gets the rest.
func Run(f *testing.F, parsers []Parser) {
	for i, p := range parsers {
		for _, seed := range p.Seeds {
			f.Add(append([]byte{byte(i)}, seed...))
		}
	}
	f.Fuzz(func(t *testing.T, input []byte) {
		if len(input) > 0 && len(input) <= maxInput {
			parsers[int(input[0])%len(parsers)].try(t, input[1:])
		}
	})
}

// Lie tries each parser on its first seed, with a large length written at each offset in turn: in
// four bytes, and as a varint. The length is within most limits, so only good habits refuse it memory.
func Lie(t *testing.T, parsers []Parser) {
	for _, p := range slices.DeleteFunc(slices.Clone(parsers), func(p Parser) bool { return p.Expands }) {
		t.Run(p.Name, func(t *testing.T) {
			seed := p.Seeds[0]
			claim := p.allowance(seed) * 3 / 2
			for _, lie := range [][]byte{binary.BigEndian.AppendUint32(nil, uint32(claim)), binary.AppendUvarint(nil, claim)} {
				for at := range seed {
					input := bytes.Clone(seed)
					copy(input[at:], lie)
					if p.try(t, input); t.Failed() {
						t.Fatalf("with %x at offset %d", lie, at)
					}
				}
			}
		})
	}
}

func (p Parser) allowance(input []byte) uint64 {
	return uint64(cmp.Or(p.Overhead, defaultOverhead) + perByte*len(input))
}

func (p Parser) try(t *testing.T, input []byte) {
	run := func() { p.Try(t, bytes.Clone(input)) }
	before := roughTotal()
	if run(); p.Expands || roughTotal()-before <= p.allowance(input) {
		return
	}
	// That may have counted older objects, or tables that are built once. And under the race
	// detector a sync.Pool drops its objects at random. What a length decides is there every time.
	var used uint64
	for range measurements {
		if used = Allocated(run); used <= p.allowance(input) {
			return
		}
	}
	t.Errorf("%s: %d bytes of input took %d of memory", p.Name, len(input), used)
}

// roughTotal is cheap, but learns of small objects late.
func roughTotal() uint64 {
	sample := []metrics.Sample{{Name: "/gc/heap/allocs:bytes"}}
	metrics.Read(sample)
	return sample[0].Value.Uint64()
}

// Allocated returns how many bytes the process allocates while run runs, with empty pools.
func Allocated(run func()) uint64 {
	runtime.GC()
	runtime.GC() // a sync.Pool outlasts one
	var before, after runtime.MemStats
	runtime.ReadMemStats(&before)
	run()
	runtime.ReadMemStats(&after)
	return after.TotalAlloc - before.TotalAlloc
}
