package client_test

import (
	"bytes"
	"context"
	"crypto/md5"
	"encoding/binary"
	"fmt"
	"hash/crc32"
	"io"
	"io/fs"
	"math/rand/v2"
	"net"
	"os"
	"slices"
	"sync/atomic"
	"testing"
	"time"

	"herdfs/client"
	"herdfs/internal/clitest"
)

// checksumOf is the plain definition of a checksum, for a file of at most four blocks.
func checksumOf(data []byte) []byte {
	digests := make([]byte, 32*max(1, (len(data)+2*blockSize-1)/(2*blockSize)))
	rest := digests
	for block := range slices.Chunk(data, blockSize) {
		var crcs []byte
		for chunk := range slices.Chunk(block, 512) {
			crcs = binary.BigEndian.AppendUint32(crcs, crc32.Checksum(chunk, crc32.MakeTable(crc32.Castagnoli)))
		}
		digest := md5.Sum(crcs)
		rest = rest[copy(rest, digest[:]):]
	}
	sum := md5.Sum(digests)
	return sum[:]
}

// A valve gives connections that lead nowhere while it is shut.
type valve struct{ shut atomic.Bool }

func (v *valve) dial(ctx context.Context, network, addr string) (net.Conn, error) {
	if v.shut.Load() {
		near, _ := net.Pipe()
		return near, nil
	}
	return new(net.Dialer).DialContext(ctx, network, addr)
}

func TestBlocks(t *testing.T) {
	addr := startCluster(t, settings())
	c := connect(t, client.ClientOptions{}, addr)
	data := randomBytes(2*blockSize + 1000)
	must(t, c.WriteFile("/data", data, 0o644))

	t.Run("sizes round a block's end, and their checksums", func(t *testing.T) {
		for _, size := range []int{0, 700, blockSize - 1, blockSize, blockSize + 1, len(data)} {
			name := fmt.Sprint("/", size)
			writeInPieces(t, c, name, data[:size])
			f := try(c.Open(name)).must(t)
			wantBytes(t, name, try(io.ReadAll(f)).must(t), data[:size])
			wantBytes(t, "the checksum of "+name, try(f.Checksum()).must(t), checksumOf(data[:size]))
			must(t, f.Close())
			wantError(t, "a read after Close", errorOf(f.Read(make([]byte, 1))), fs.ErrClosed)
		}
	})

	t.Run("seeks and reads agree with a bytes.Reader", func(t *testing.T) {
		f, model, random := try(c.Open("/data")).must(t), bytes.NewReader(data), rand.New(rand.NewPCG(1, 2))
		defer func() { must(t, f.Close()) }()
		for range 200 {
			size, offset, whence := 1+random.IntN(1<<random.IntN(19)), random.Int64N(int64(len(data)+100)), io.SeekStart
			if random.IntN(2) == 0 {
				offset, whence = random.Int64N(1<<random.IntN(17)), io.SeekCurrent
			}
			outcome := func(r interface {
				io.ReadSeeker
				io.ReaderAt
			},
			) string {
				p, q := make([]byte, size), make([]byte, size)
				pos := try(r.Seek(offset, whence)).must(t)
				n, err := io.ReadFull(r, p)
				m, errAt := r.ReadAt(q, pos/2)
				return fmt.Sprint(pos, n, err, crc32.ChecksumIEEE(p), m, errAt, crc32.ChecksumIEEE(q))
			}
			want(t, fmt.Sprint(size, offset, whence), outcome(f), outcome(model))
		}
	})

	t.Run("readers see what is flushed", func(t *testing.T) {
		w, written := try(c.Create("/log")).must(t), 0
		for i, end := range []int{0, 1, 100, 512, 513, 140_000, blockSize, blockSize + 7, len(data)} {
			write(t, w, data[written:end])
			written = end
			must(t, []func() error{w.Flush, w.Sync}[i%2]())
			wantFile(t, c, "/log", data[:end])
		}
		must(t, c.Rename("/log", "/log.1"))
		must(t, w.Close())
		wantFile(t, c, "/log.1", data)
		wantError(t, "a write after Close", errorOf(w.Write(data)), fs.ErrClosed)
		wantError(t, "a second Close", w.Close(), fs.ErrClosed)
	})

	t.Run("appends", func(t *testing.T) {
		must(t, c.CreateEmptyFile("/appended"))
		written := 0
		for _, end := range []int{0, 100_000, 100_000, 100_010, 101_000, blockSize, blockSize + 3, len(data)} {
			w, middle := try(c.Append("/appended")).must(t), min(written+5, end)
			write(t, w, data[written:middle])
			must(t, w.Flush())
			write(t, w, data[middle:end])
			must(t, w.Close())
			written = end
			wantFile(t, c, "/appended", data[:end])
		}
		want(t, "a cut between blocks is done", try(c.Truncate("/appended", blockSize)).must(t), true)
		wantFile(t, c, "/appended", data[:blockSize])
	})

	t.Run("a reader of an unfinished block ends where that is cut", func(t *testing.T) {
		w := try(c.Create("/cut")).must(t)
		write(t, w, data[:blockSize+2000])
		must(t, w.Flush())
		whole, tail, summed := try(c.Open("/cut")).must(t), try(c.Open("/cut")).must(t), try(c.Open("/cut")).must(t)
		must(t, w.Close())
		const kept = blockSize + 700
		want(t, "a cut within a block is done at once", try(c.Truncate("/cut", kept)).must(t), false)
		clitest.Eventually(t, func() error {
			if size := try(c.Stat("/cut")).must(t).Size(); size != kept {
				return fmt.Errorf("the file has %d bytes", size)
			}
			return nil
		})
		wantBytes(t, "what is left", try(io.ReadAll(whole)).must(t), data[:kept])
		want(t, "a read past the cut", errorOf(tail.ReadAt(make([]byte, 10), kept+100)), io.EOF)
		wantBytes(t, "the checksum", try(summed.Checksum()).must(t), try(try(c.Open("/cut")).must(t).Checksum()).must(t))
		must(t, whole.Close())
	})

	t.Run("a reader outlives a deadline", func(t *testing.T) {
		var v valve
		f := try(connect(t, client.ClientOptions{DatanodeDialFunc: v.dial}, addr).Open("/data")).must(t)
		defer func() { must(t, f.Close()) }()
		v.shut.Store(true)
		for _, read := range []func() error{
			func() error { return errorOf(f.Read(make([]byte, 1))) },
			func() error { return errorOf(f.ReadAt(make([]byte, 1), 5)) },
			func() error { return errorOf(f.Checksum()) },
		} {
			must(t, f.SetDeadline(time.Now().Add(10*time.Millisecond)))
			wantError(t, "a read from a silent datanode", read(), os.ErrDeadlineExceeded)
		}
		v.shut.Store(false)
		must(t, f.SetDeadline(time.Time{}))
		wantBytes(t, "a later read", try(io.ReadAll(f)).must(t), data)
	})

	t.Run("a deadline, a context and Close each end a write", func(t *testing.T) {
		var v valve
		v.shut.Store(true)
		w := try(connect(t, client.ClientOptions{DatanodeDialFunc: v.dial}, addr).Create("/late")).must(t)
		must(t, w.SetDeadline(time.Now().Add(10*time.Millisecond)))
		wantError(t, "a write to a silent datanode", errorOf(w.Write(data)), os.ErrDeadlineExceeded)
		wantError(t, "Close", w.Close(), os.ErrDeadlineExceeded)

		other := connect(t, client.ClientOptions{}, addr)
		ctx, cancel := context.WithCancel(t.Context())
		cancelled, orphaned := try(other.WithContext(ctx).Create("/cancelled")).must(t), try(other.Create("/orphaned")).must(t)
		write(t, cancelled, data)
		write(t, orphaned, data)
		cancel()
		wantError(t, "after its context", cancelled.Close(), context.Canceled)
		must(t, orphaned.Flush())
		must(t, other.Close())
		wantError(t, "after its client", orphaned.Flush(), net.ErrClosed)
		wantFile(t, c, "/orphaned", data)
	})
}
