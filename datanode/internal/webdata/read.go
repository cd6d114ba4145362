package webdata

import (
	"encoding/hex"
	"io"
	"net/http"
	"strconv"
	"syscall"

	"herdfs/client"
	"herdfs/internal/webhdfs"
)

// rangeBuffer is how much of a range is asked of a datanode at a time.
const rangeBuffer = 1 << 20

// read opens the request's file for use.
func (x exchange) read(use func(*client.FileReader) error) error {
	c, err := x.connect(x.r.Context())
	if err != nil {
		return err
	}
	defer func() { _ = c.Close() }() // It never fails.
	f, err := c.Open(x.Path)
	if err != nil {
		return err
	}
	defer func() { _ = f.Close() }() // It was only read.
	if f.Stat().IsDir() {
		return syscall.EISDIR
	}
	return use(f)
}

func (x exchange) open(f *client.FileReader) (err error) {
	rest := f.Stat().Size() - x.Offset
	if rest < 0 {
		return webhdfs.Errorf(webhdfs.EOF, "Cannot seek after EOF")
	}
	out := &download{exchange: x, length: rest}
	if x.Length != webhdfs.Absent && x.Length < rest {
		out.length = x.Length
		_, err = io.CopyBuffer(out, io.NewSectionReader(f, x.Offset, x.Length), make([]byte, min(x.Length+1, rangeBuffer)))
	} else if _, err = f.Seek(x.Offset, io.SeekStart); err == nil {
		_, err = f.WriteTo(out)
	}
	switch {
	case err == nil:
		out.begin()
	case out.begun:
		panic(http.ErrAbortHandler) // The caller finds the body shorter than was promised.
	}
	return err
}

// A download holds its headers back until there are bytes to send, so that a file that cannot be
// read at all gets an error that says why.
type download struct {
	exchange
	length int64
	begun  bool
}

func (d *download) begin() {
	if !d.begun {
		d.begun = true
		d.allowOrigins(http.MethodGet)
		d.w.Header().Set("Content-Type", webhdfs.TypeBytes)
		d.w.Header().Set("Content-Length", strconv.FormatInt(d.length, 10))
	}
}

func (d *download) Write(p []byte) (int, error) {
	d.begin()
	return d.w.Write(p)
}

type fileChecksum struct {
	Algorithm string `json:"algorithm"`
	Bytes     string `json:"bytes"`
	Length    int    `json:"length"`
}

func (x exchange) checksum(f *client.FileReader) error {
	algorithm, sum, err := f.HadoopChecksum()
	if err == nil {
		// Apache sends the whole of a buffer that is four bytes longer, and scripts compare the text.
		webhdfs.Reply(x.w, "FileChecksum", fileChecksum{algorithm, hex.EncodeToString(sum) + "00000000", len(sum)})
	}
	return err
}
