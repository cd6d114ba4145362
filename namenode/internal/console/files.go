package console

import (
	"cmp"
	"context"
	"path"
	"strings"
	"time"

	"herdfs/internal/hdfspb"
	"herdfs/internal/webhdfs"
	"herdfs/namenode/internal/access"
	"herdfs/namenode/internal/storagepolicy"
)

// pageRows is the most rows that a page has of a list that may be of any length.
const pageRows = 200

// firstRows cuts an answer to a page, and reports whether anything follows that.
func firstRows[T any](rows []T, more bool) ([]T, bool) {
	return rows[:min(len(rows), pageRows)], len(rows) > pageRows || more && len(rows) > 0
}

// Path is the one that the page is about.
func (v *visit) Path() string { return path.Clean("/" + v.Param("path")) }

// A crumb is one name in a path, and the path up to it.
type crumb struct{ Name, Path string }

// Crumbs splits the page's path.
func (v *visit) Crumbs() (crumbs []crumb) {
	at := "/"
	for name := range strings.FieldsFuncSeq(v.Path(), func(r rune) bool { return r == '/' }) {
		at = path.Join(at, name)
		crumbs = append(crumbs, crumb{name, at})
	}
	return crumbs
}

// Child returns the path of an entry of the page's directory.
func (v *visit) Child(name string) string { return path.Join(v.Path(), name) }

// An entry is a file, a directory or a link.
type entry struct{ *hdfspb.HdfsFileStatus }

func (e entry) Name() string        { return string(e.GetPath()) }
func (e entry) IsDir() bool         { return e.GetFileType() == hdfspb.HdfsFileStatus_IS_DIR }
func (e entry) IsLink() bool        { return e.GetFileType() == hdfspb.HdfsFileStatus_IS_SYMLINK }
func (e entry) Target() string      { return string(e.GetSymlink()) }
func (e entry) Size() int64         { return int64(e.GetLength()) }
func (e entry) BlockSize() int64    { return int64(e.GetBlocksize()) }
func (e entry) Children() int64     { return int64(e.GetChildrenNum()) }
func (e entry) Modified() time.Time { return time.UnixMilli(int64(e.GetModificationTime())) }
func (e entry) Accessed() time.Time { return time.UnixMilli(int64(e.GetAccessTime())) }
func (e entry) hasACL() bool        { return e.GetFlags()&uint32(hdfspb.HdfsFileStatus_HAS_ACL) != 0 }

// Mode is as ls writes it.
func (e entry) Mode() string {
	kind, more := "-", ""
	if e.IsDir() {
		kind = "d"
	} else if e.IsLink() {
		kind = "l"
	}
	if e.hasACL() {
		more = "+"
	}
	return kind + access.ModeText(int64(e.GetPermission().GetPerm())) + more
}

// Policy is the storage policy that it has or inherits, if any.
func (e entry) Policy() string {
	if policy := storagepolicy.ByID(int64(e.GetStoragePolicy())); policy != nil {
		return policy.Name
	}
	return ""
}

// stat describes the page's path, and does not follow a link there.
func (v *visit) stat() (entry, error) {
	var resp hdfspb.GetFileLinkInfoResponse
	err := v.client(v.context(), "getFileLinkInfo", &hdfspb.GetFileLinkInfoRequest{Src: new(v.Path())}, &resp)
	if err == nil && resp.Fs == nil {
		err = noSuchPath(v.Path())
	}
	return entry{resp.Fs}, err
}

// list returns nil if there is no such directory.
func (v *visit) list(ctx context.Context, dir string, after []byte) (*hdfspb.DirectoryListing, error) {
	var resp hdfspb.GetListingResponse
	req := &hdfspb.GetListingRequest{Src: &dir, StartAfter: append([]byte{}, after...), NeedLocation: new(false)}
	err := v.client(ctx, "getListing", req, &resp)
	return resp.DirList, err
}

func (v *visit) checkAccess(action hdfspb.FsAction) error {
	return v.client(v.context(), "checkAccess", &hdfspb.CheckAccessRequest{Path: new(v.Path()), Mode: &action}, new(hdfspb.CheckAccessResponse))
}

// acl returns the entries that the mode does not show.
func (v *visit) acl(e entry) (entries []string, _ error) {
	if !e.hasACL() {
		return nil, nil
	}
	var resp hdfspb.GetAclStatusResponse
	err := v.client(v.context(), "getAclStatus", &hdfspb.GetAclStatusRequest{Src: new(v.Path())}, &resp)
	for _, e := range resp.GetResult().GetEntries() {
		entries = append(entries, access.Entry{
			Default: e.GetScope() == hdfspb.AclEntry_DEFAULT, Class: access.Class(e.GetType()), Name: e.GetName(), Grant: access.Action(e.GetPermissions()),
		}.String())
	}
	return entries, err
}

func (c *console) files(v *visit) error {
	e, err := v.stat()
	if err != nil {
		return err
	}
	acl, err := v.acl(e)
	if err != nil {
		return err
	}
	if e.IsDir() {
		return v.showDirectory(directoryPage{Dir: e, ACL: acl})
	}
	return v.showFile(filePage{File: e, ACL: acl})
}

type directoryPage struct {
	Dir     entry
	ACL     []string
	Entries []entry
	// Next is the last name, if there are more.
	Next string
}

func (v *visit) showDirectory(page directoryPage) error {
	listing, err := v.list(v.context(), v.Path(), []byte(v.Param("after")))
	if listing == nil {
		return cmp.Or(err, noSuchPath(v.Path()))
	}
	statuses, more := firstRows(listing.PartialListing, listing.GetRemainingEntries() > 0)
	for _, status := range statuses {
		page.Entries = append(page.Entries, entry{status})
	}
	if more {
		page.Next = page.Entries[len(statuses)-1].Name()
	}
	return render(v, "directory", v.Path(), page)
}

type filePage struct {
	File entry
	ACL  []string
	// Follow is where a link leads, unless that is another file system.
	Follow string
	// Download is empty unless the visitor may read the file, and so is all that follows.
	Download string
	Open     bool
	// Blocks are some of BlockCount. Next is the index of the one after them, or 0.
	Blocks           []block
	BlockCount, Next int64
}

type block struct {
	Index, ID, Stamp, Length int64
	Corrupt, Stored          bool
	Replicas                 []replica
}

type replica struct {
	*hdfspb.DatanodeID
	Rack string
	Type hdfspb.StorageType
}

func (v *visit) showFile(page filePage) error {
	var err error
	switch target := page.File.Target(); {
	case !page.File.IsLink():
		err = v.describeContents(&page)
	case path.IsAbs(target):
		page.Follow = target
	case !strings.Contains(target, ":"):
		page.Follow = path.Join(path.Dir(v.Path()), target)
	}
	if err != nil && !denied(err) {
		return err
	}
	return render(v, "file", v.Path(), page)
}

// describeContents does without getBlockLocations, which would change the time of access.
func (v *visit) describeContents(page *filePage) error {
	from, err := v.number("from")
	if err != nil {
		return err
	}
	if err := v.checkAccess(hdfspb.FsAction_READ); err != nil {
		return err
	}
	var resp hdfspb.GetLocatedFileInfoResponse
	if err := v.client(v.context(), "getLocatedFileInfo", &hdfspb.GetLocatedFileInfoRequest{Src: new(v.Path())}, &resp); err != nil {
		return err
	}
	locations := resp.GetFs().GetLocations()
	all := locations.GetBlocks()
	page.Open, page.BlockCount = locations.GetUnderConstruction(), int64(len(all))
	shown, more := firstRows(all[min(from, page.BlockCount):], false)
	for i, b := range shown {
		page.Blocks = append(page.Blocks, blockOf(from+int64(i), b))
	}
	if more {
		page.Next = from + pageRows
	}
	page.Download = ".." + webhdfs.Prefix + webhdfs.EscapePath(v.Path()) + "?" + with(v.Identity(), "op", "OPEN").Encode()
	return nil
}

func blockOf(index int64, located *hdfspb.LocatedBlock) block {
	id := located.GetB()
	b := block{Index: index, ID: int64(id.GetBlockId()), Stamp: int64(id.GetGenerationStamp()), Length: int64(id.GetNumBytes()), Corrupt: located.GetCorrupt()}
	if b.Stored = len(located.StorageIds) > 0 && located.StorageIds[0] == hdfspb.StoreVolume; !b.Stored {
		for i, at := range located.Locs {
			b.Replicas = append(b.Replicas, replica{at.GetId(), at.GetLocation(), located.StorageTypes[i]})
		}
	}
	return b
}
