package backup

import (
	"context"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"path/filepath"
)

// Verify reads a whole backup.
func Verify(in io.Reader) (*Summary, error) {
	r, err := NewReader(in)
	if err != nil {
		return nil, err
	}
	for {
		switch table, err := r.NextTable(); {
		case err != nil:
			return nil, err
		case table == nil:
			return &r.Summary, nil
		}
	}
}

// VerifyFile is [Verify] for a file.
func VerifyFile(ctx context.Context, path string) (*Summary, error) {
	f, err := os.Open(path)
	if err != nil {
		return nil, err
	}
	defer func() { _ = f.Close() }()
	summary, err := Verify(Until(ctx, f))
	if err != nil {
		return nil, fmt.Errorf("%s: %w", path, err)
	}
	return summary, nil
}

// Until returns a reader that fails once ctx is done.
func Until(ctx context.Context, in io.Reader) io.Reader {
	return readerFunc(func(p []byte) (int, error) {
		if err := ctx.Err(); err != nil {
			return 0, err
		}
		return in.Read(p)
	})
}

type readerFunc func([]byte) (int, error)

func (f readerFunc) Read(p []byte) (int, error) { return f(p) }

// Save makes a new file of what write gives, which only its owner can read. The file gets its
// name once it is on disk and has been read back whole.
func Save(ctx context.Context, path string, write func(io.Writer) error) (*Summary, error) {
	if err := checkFree(path); err != nil {
		return nil, err
	}
	dir := filepath.Dir(path)
	f, err := os.CreateTemp(dir, ".herdfs-backup-*.partial")
	if err != nil {
		return nil, err
	}
	defer func() { _ = os.Remove(f.Name()) }()
	if err = write(f); err == nil {
		err = f.Sync()
	}
	if err := errors.Join(err, f.Close()); err != nil {
		return nil, err
	}
	summary, err := VerifyFile(ctx, f.Name())
	if err != nil {
		return nil, err
	}
	// Unlike a rename, a link replaces nothing. But some file systems have none.
	if os.Link(f.Name(), path) == nil {
		err = os.Remove(f.Name())
	} else if err = checkFree(path); err == nil {
		err = os.Rename(f.Name(), path)
	}
	if err != nil {
		return nil, err
	}
	return summary, syncDir(dir)
}

func checkFree(path string) error {
	switch _, err := os.Lstat(path); {
	case path == "":
		return errors.New("the backup's name is empty")
	case err == nil:
		return fmt.Errorf("%s exists, and a backup never replaces a file", path)
	case errors.Is(err, fs.ErrNotExist):
		return nil
	default:
		return err
	}
}

func syncDir(path string) error {
	dir, err := os.Open(path)
	if err != nil {
		return err
	}
	return errors.Join(dir.Sync(), dir.Close())
}
