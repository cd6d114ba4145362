package sequence

import (
	"cmp"
	"path"
	"slices"
	"strings"

	"github.com/colinmarc/hdfs/v2"

	"herdfs/internal/hdfspb"
)

// The types of an [entry].
const (
	directory = hdfspb.HdfsFileStatus_IS_DIR
	file      = hdfspb.HdfsFileStatus_IS_FILE
	link      = hdfspb.HdfsFileStatus_IS_SYMLINK
)

// An entry is an inode of the reference.
type entry struct {
	path, owner     string
	kind            hdfspb.HdfsFileStatus_FileType
	size, blockSize int64
	target          string
}

var root = entry{path: "/", owner: superuser, kind: directory}

// A view reads the tree of the reference. Looking changes nothing there.
type view struct {
	client *hdfs.Client
	dirs   map[string][]entry
	// err is the first failure, after which the tree looks empty.
	err error
}

// forget is for after a change.
func (v *view) forget() { clear(v.dirs) }

func (v *view) entries(dir string) []entry {
	entries, known := v.dirs[dir]
	if known {
		return entries
	}
	infos, err := v.client.ReadDir(dir)
	v.err = cmp.Or(v.err, err)
	for _, info := range infos {
		s := info.Sys().(*hdfs.FileStatus)
		entries = append(entries, entry{
			path.Join(dir, info.Name()), s.GetOwner(), hdfspb.HdfsFileStatus_FileType(s.GetFileType()),
			info.Size(), int64(s.GetBlocksize()), string(s.GetSymlink()),
		})
	}
	v.dirs[dir] = entries
	return entries
}

// find looks a path up without following links.
func (v *view) find(p string) (entry, bool) {
	if !strings.HasPrefix(p, "/") || p == "/" {
		return root, p == "/"
	}
	if parent, found := v.find(path.Dir(p)); found && parent.kind == directory {
		entries := v.entries(parent.path)
		if i := slices.IndexFunc(entries, func(e entry) bool { return e.path == p }); i >= 0 {
			return entries[i], true
		}
	}
	return entry{}, false
}

func (v *view) inodes() int {
	sum, err := v.client.GetContentSummary("/")
	if v.err = cmp.Or(v.err, err); err != nil {
		return 0
	}
	return sum.FileCount() + sum.DirectoryCount()
}
