package client

import (
	"errors"
	"io/fs"
	"path"
)

// DirFS returns the tree below dir as an [fs.FS], which is also an [fs.ReadFileFS], an
// [fs.ReadDirFS], an [fs.StatFS] and an [fs.SubFS]. Its files are [io.Seeker]s and
// [io.ReaderAt]s, so [net/http.FileServerFS] can serve ranges of them.
func (c *Client) DirFS(dir string) fs.FS { return dirFS{c, dir} }

type dirFS struct {
	client *Client
	root   string
}

// within runs an operation of the client on a name of the file system, which its error then has.
func within[T any](d dirFS, op, name string, run func(string) (T, error)) (result T, err error) {
	if !fs.ValidPath(name) {
		return result, &fs.PathError{Op: op, Path: name, Err: fs.ErrInvalid}
	}
	result, err = run(path.Join(d.root, name))
	if pathErr, ok := errors.AsType[*fs.PathError](err); ok {
		pathErr.Path = name
	}
	return result, err
}

func (d dirFS) Open(name string) (fs.File, error) {
	f, err := within(d, "open", name, d.client.Open)
	if err != nil {
		return nil, err
	}
	f.name = name
	return fsFile{f}, nil
}

func (d dirFS) Stat(name string) (fs.FileInfo, error) { return within(d, "stat", name, d.client.Stat) }

func (d dirFS) ReadFile(name string) ([]byte, error) {
	return within(d, "open", name, d.client.ReadFile)
}

func (d dirFS) ReadDir(name string) ([]fs.DirEntry, error) {
	return dirEntries(within(d, "readdir", name, d.client.sortedDir))
}

func (d dirFS) Sub(dir string) (fs.FS, error) {
	return within(d, "sub", dir, func(root string) (fs.FS, error) { return dirFS{d.client, root}, nil })
}

func dirEntries(infos []fs.FileInfo, err error) ([]fs.DirEntry, error) {
	entries := make([]fs.DirEntry, len(infos))
	for i, info := range infos {
		entries[i] = fs.FileInfoToDirEntry(info)
	}
	return entries, err
}

// fsFile makes a reader an [fs.ReadDirFile].
type fsFile struct{ *FileReader }

func (f fsFile) Stat() (fs.FileInfo, error) { return f.info, nil }

func (f fsFile) ReadDir(n int) ([]fs.DirEntry, error) { return dirEntries(f.Readdir(n)) }
