package inspection

import (
	"context"
	"errors"
	"slices"
	"sort"
	"strings"

	"herdfs/dal"
	"herdfs/internal/fair"
	"herdfs/internal/hdfspb"
	"herdfs/internal/panics"
	"herdfs/namenode/internal/blocks"
	"herdfs/namenode/internal/fault"
	"herdfs/namenode/internal/namespace"
	"herdfs/ndbschema"
)

const (
	// pageWeight ends a page. An entry weighs one and so does each block, a directory
	// directoryWeight, and a long path one more for every pathBytes.
	pageWeight, directoryWeight, pathBytes = 4000, 16, 256
	// filesAtOnce is how many files are read together, so that they share statements.
	filesAtOnce = 32
	// usualDepth is as deep as a path can be made without a rename.
	usualDepth = 1000
)

// errPageFull ends a walk that is to go on in another call.
var errPageFull = errors.New("the page is full")

// A walk lists a page of entries. It keeps nothing from one call to the next.
type walk struct {
	*Inspector
	entries []*hdfspb.CheckedEntry
	weight  int64
}

// Files answers a request with a page of entries. One that moves during a check may be seen twice,
// or not at all. A failure ends the page, and is returned only when it comes first.
func (in *Inspector) Files(ctx context.Context, req *hdfspb.CheckFilesRequest) (*hdfspb.CheckFilesResponse, error) {
	w := &walk{Inspector: in}
	top, resp := "/"+strings.Join(names(req.GetSrc()), "/"), new(hdfspb.CheckFilesResponse)
	status, err := in.Namespace.StatLink(ctx, in.User, req.GetSrc())
	if err == nil && (req.GetJudge() || req.GetDetails()) {
		err = in.findUnreported(ctx)
	}
	switch from, depth := names(req.GetAfter()), len(names(top)); {
	case err != nil:
	case req.After == nil && status == nil:
		resp.Absent = new(true)
	case req.After == nil:
		err = w.visit(ctx, top, status.Inode)
	case len(from) < depth || !slices.Equal(from[:depth], names(top)):
		err = fault.InvalidArgument.Errorf("%s is not within %s", req.GetAfter(), top)
	default:
		err = w.resume(ctx, from, depth)
	}

	done, failure := w.readFiles(ctx, req, resp)
	if done < len(w.entries) {
		err = failure
	}
	// A damaged directory is no place to go on from: that would be to enter it again.
	for err != nil && done > 0 && w.entries[done-1].GetKind() == hdfspb.CheckedEntry_DAMAGED {
		done, resp.Entries = done-1, resp.Entries[:len(resp.Entries)-1]
	}
	if err != nil && done > 0 {
		resp.Next, err = w.entries[done-1].Path, nil
	}
	return resp, err
}

func names(path string) []string {
	return strings.FieldsFunc(path, func(r rune) bool { return r == '/' })
}

func child(dir, name string) string { return strings.TrimSuffix(dir, "/") + "/" + name }

// visit adds an entry, and all that is below it.
func (w *walk) visit(ctx context.Context, path string, inode *ndbschema.Inode) error {
	kind, weight := hdfspb.CheckedEntry_FILE, 1+inode.BlockCount
	if inode.IsDir() {
		kind, weight = hdfspb.CheckedEntry_DIRECTORY, directoryWeight
	} else if inode.Type == ndbschema.TypeSymlink {
		kind = hdfspb.CheckedEntry_SYMLINK
	}
	w.entries = append(w.entries, &hdfspb.CheckedEntry{Path: &path, Kind: &kind})
	if w.weight += weight + int64(len(path)/pathBytes); w.weight >= pageWeight {
		return errPageFull
	}
	if !inode.IsDir() {
		return nil
	}
	return w.descend(ctx, path, "")
}

// resume visits what follows the entry that some names lead to, as far up as a depth.
func (w *walk) resume(ctx context.Context, from []string, top int) error {
	deepest, err := w.deepest(ctx, from, top)
	for depth := deepest; depth >= top && err == nil; depth-- {
		var after string
		if depth < len(from) {
			after = from[depth]
		}
		err = w.descend(ctx, "/"+strings.Join(from[:depth], "/"), after)
	}
	return err
}

// deepest returns how many of some names, from top on, are worth looking in. The caller chooses
// them, so a great many that lead nowhere must not cost a lookup each.
func (w *walk) deepest(ctx context.Context, from []string, top int) (_ int, err error) {
	if len(from) <= usualDepth {
		return len(from), nil
	}
	found := sort.Search(len(from)-top, func(i int) bool {
		if err != nil {
			return true
		}
		var listing *namespace.Listing
		listing, err = w.Namespace.InspectDirectory(ctx, w.User, "/"+strings.Join(from[:top+i+1], "/"), "")
		if errors.Is(err, dal.ErrCorrupt) {
			err = nil
			return false
		}
		return listing == nil
	})
	return top + found, err
}

// descend visits the entries of dir that follow a name.
func (w *walk) descend(ctx context.Context, dir, after string) error {
	for {
		listing, err := w.Namespace.InspectDirectory(ctx, w.User, dir, after)
		if errors.Is(err, dal.ErrCorrupt) {
			w.entries, err = append(w.entries, damaged(dir, err)), nil
		}
		if listing == nil {
			return err
		}
		for _, entry := range listing.Entries {
			after = entry.Inode.Name.String()
			if err := w.visit(ctx, child(dir, after), entry.Inode); err != nil {
				return err
			}
		}
		if listing.Remaining == 0 {
			return nil
		}
	}
}

func damaged(path string, cause error) *hdfspb.CheckedEntry {
	return &hdfspb.CheckedEntry{Path: &path, Kind: hdfspb.CheckedEntry_DAMAGED.Enum(), Damage: new(cause.Error())}
}

// readFiles adds the entries to resp, with the blocks of each file that is still there. It returns
// how many it has dealt with before any failure.
func (w *walk) readFiles(ctx context.Context, req *hdfspb.CheckFilesRequest, resp *hdfspb.CheckFilesResponse) (done int, _ error) {
	for some := range slices.Chunk(w.entries, filesAtOnce) {
		read, failures := slices.Clone(some), make([]error, len(some))
		_ = fair.Step(ctx, len(some), func() error {
			var readers panics.WaitGroup
			for i, entry := range some {
				if entry.GetKind() == hdfspb.CheckedEntry_FILE {
					readers.Go(func() { read[i], failures[i] = w.readFile(ctx, req, entry.GetPath()) })
				}
			}
			readers.Wait()
			return nil
		})
		for i, entry := range read {
			if failures[i] != nil {
				return done, failures[i]
			}
			if done++; entry != nil {
				resp.Entries = append(resp.Entries, entry)
			}
		}
	}
	return done, nil
}

func (w *walk) readFile(ctx context.Context, req *hdfspb.CheckFilesRequest, path string) (*hdfspb.CheckedEntry, error) {
	file, err := w.file(ctx, path)
	if errors.Is(err, dal.ErrCorrupt) {
		return damaged(path, err), nil
	}
	if file == nil || err != nil {
		return nil, err
	}
	if req.GetReplicate() && slices.ContainsFunc(file.Blocks, func(b *hdfspb.CheckedBlock) bool { return b.GetRacksLacking() > 0 }) {
		err = w.runner.Update(ctx, func(tx *dal.Tx) error {
			blocks.RequestFileCheck(tx, &ndbschema.Inode{ID: file.GetFileId(), BlockCount: int64(len(file.Blocks))})
			return nil
		})
	}
	if loss := file.Loss(); err == nil && req.GetJudge() && len(loss.LostBlocks) > 0 {
		if err = w.judge(ctx, loss); errors.Is(err, fault.Failed) {
			file.Doubt, err = new(err.Error()), nil
		}
	}
	return file, err
}
