package kerberos

import (
	"fmt"
	"io"
	"os"
	"sync"

	"github.com/jcmturner/gokrb5/v8/types"

	"herdfs/internal/fields"
)

// maxFile is far above any keytab, ticket cache or krb5.conf.
const maxFile = 64 << 20

func readFile(path string) ([]byte, error) {
	f, err := os.Open(path)
	if err != nil {
		return nil, err
	}
	defer func() { _ = f.Close() }()
	b, err := io.ReadAll(io.LimitReader(f, maxFile+1))
	if len(b) > maxFile {
		return nil, fmt.Errorf("%s is larger than %d MiB", path, maxFile>>20)
	}
	return b, err
}

// A watched is a file that others replace while we run.
type watched[T any] struct {
	path string
	load func(path string) (*T, error)

	mu    sync.Mutex
	seen  os.FileInfo
	value *T
}

// current returns what the file holds, which is the same pointer until the file changes. If it
// cannot be read, as in the middle of being replaced, the error comes with what it last held.
func (w *watched[T]) current() (*T, error) {
	w.mu.Lock()
	defer w.mu.Unlock()
	info, err := os.Stat(w.path)
	if err == nil && w.seen != nil && os.SameFile(info, w.seen) && info.Size() == w.seen.Size() && info.ModTime().Equal(w.seen.ModTime()) {
		return w.value, nil
	}
	value, err := w.load(w.path)
	if err == nil {
		w.seen, w.value = info, value
	}
	return w.value, err
}

// A cursor reads a keytab or a ticket cache.
type cursor struct{ fields.Cursor }

func newCursor(b []byte) cursor { return cursor{fields.Cursor{Rest: b}} }

// principal reads a count of components, a realm and the components. It returns the zero
// Principal for a name that Hadoop could not use.
func (c *cursor) principal(size uint32) Principal {
	count, realm := c.Number(size), string(c.Counted(size))
	var name types.PrincipalName
	for ; count > 0 && !c.Short; count-- {
		name.NameString = append(name.NameString, string(c.Counted(size)))
	}
	p, _ := principalOf(name, realm)
	return p
}
