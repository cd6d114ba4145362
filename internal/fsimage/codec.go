package fsimage

import (
	"bufio"
	"compress/bzip2"
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"slices"

	"github.com/klauspost/compress/gzip"
	"github.com/klauspost/compress/snappy"
	"github.com/klauspost/compress/zlib"
	"github.com/klauspost/compress/zstd"
	"github.com/pierrec/lz4/v4"
)

// A codec expands a section. One that was saved in parallel is a stream for each sub-section, end
// to end, so each codec reads on until its input ends.
type codec func(*bufio.Reader) (io.ReadCloser, error)

const codecPackage = "org.apache.hadoop.io.compress."

// maxZstdWindow is what zstd's highest level uses.
const maxZstdWindow = 128 << 20

// codecs are by the Java class that an image names.
var codecs = map[string]codec{
	codecPackage + "DefaultCodec": openZlib,
	codecPackage + "DeflateCodec": openZlib,
	codecPackage + "GzipCodec":    func(r *bufio.Reader) (io.ReadCloser, error) { return gzip.NewReader(r) },
	codecPackage + "BZip2Codec":   func(r *bufio.Reader) (io.ReadCloser, error) { return io.NopCloser(bzip2.NewReader(r)), nil },
	codecPackage + "SnappyCodec":  framed(expandSnappy),
	codecPackage + "Lz4Codec":     framed(expandLZ4),
	codecPackage + "ZStandardCodec": func(r *bufio.Reader) (io.ReadCloser, error) {
		d, err := zstd.NewReader(r, zstd.WithDecoderConcurrency(1), zstd.WithDecoderMaxWindow(maxZstdWindow))
		if err != nil {
			return nil, err
		}
		return d.IOReadCloser(), nil
	},
}

// zlibStreams reads one zlib stream after another.
type zlibStreams struct {
	io.ReadCloser
	from *bufio.Reader
}

func openZlib(from *bufio.Reader) (io.ReadCloser, error) {
	first, err := zlib.NewReader(from)
	return &zlibStreams{first, from}, err
}

func (z *zlibStreams) Read(p []byte) (int, error) {
	n, err := z.ReadCloser.Read(p)
	if !errors.Is(err, io.EOF) {
		return n, err
	}
	if _, err := z.from.Peek(1); err != nil {
		return n, err
	}
	return n, z.ReadCloser.(zlib.Resetter).Reset(z.from, nil)
}

// An expander decodes a chunk into at most limit bytes, in buffer if that has room.
type expander func(buffer, chunk []byte, limit int) ([]byte, error)

// A byte of a chunk stands for no more than so many.
const maxSnappyRatio, maxLZ4Ratio = 32, 255

func expandSnappy(buffer, chunk []byte, limit int) ([]byte, error) {
	size, err := snappy.DecodedLen(chunk)
	if err != nil {
		return nil, err
	}
	if size > limit || size/maxSnappyRatio > len(chunk) {
		return nil, fmt.Errorf("snappy: a chunk of %d bytes claims to hold %d", len(chunk), size)
	}
	return snappy.Decode(buffer[:cap(buffer)], chunk)
}

func expandLZ4(buffer, chunk []byte, limit int) ([]byte, error) {
	size := int(min(int64(limit), maxLZ4Ratio*int64(len(chunk))))
	buffer = slices.Grow(buffer[:0], size)[:size]
	n, err := lz4.UncompressBlock(chunk, buffer)
	if err != nil {
		return nil, err
	}
	return buffer[:n], nil
}

// frames reads Hadoop's own framing of snappy and LZ4. A frame is the length of its plain bytes,
// and then as many chunks as make those, each behind its own length.
type frames struct {
	from   *window
	expand expander
	owed   int // plain bytes of this frame that are yet to be expanded
	buffer []byte
	unread []byte
}

func framed(expand expander) codec {
	return func(r *bufio.Reader) (io.ReadCloser, error) {
		return io.NopCloser(&frames{from: newWindow(r, int64(r.Size())), expand: expand}), nil
	}
}

func (f *frames) Read(p []byte) (_ int, err error) {
	for len(f.unread) == 0 {
		switch {
		case f.owed > 0:
			err = f.nextChunk()
		case f.from.more():
			f.owed, err = f.length()
		default:
			err = io.EOF
		}
		if err != nil {
			return 0, err
		}
	}
	n := copy(p, f.unread)
	f.unread = f.unread[n:]
	return n, nil
}

func (f *frames) length() (int, error) {
	b, err := f.from.take(4)
	if err != nil {
		return 0, err
	}
	n := binary.BigEndian.Uint32(b)
	if n > maxRecord {
		return 0, fmt.Errorf("a length of %d bytes is more than any compressed frame has", n)
	}
	return int(n), nil
}

func (f *frames) nextChunk() error {
	n, err := f.length()
	if err != nil {
		return err
	}
	chunk, err := f.from.take(n)
	if err != nil {
		return err
	}
	if f.buffer, err = f.expand(f.buffer, chunk, f.owed); err != nil {
		return err
	}
	f.unread, f.owed = f.buffer, f.owed-len(f.buffer)
	return nil
}
