package webnames

import (
	"iter"
	"net/http"
	"strconv"

	"herdfs/internal/hdfspb"
	"herdfs/internal/webhdfs"
	"herdfs/namenode/internal/access"
)

type fileStatus struct {
	AccessTime       int64  `json:"accessTime"`
	ACLBit           bool   `json:"aclBit,omitempty"`
	BlockSize        uint64 `json:"blockSize"`
	ChildrenNum      int32  `json:"childrenNum"`
	FileID           uint64 `json:"fileId"`
	Group            string `json:"group"`
	Length           uint64 `json:"length"`
	ModificationTime int64  `json:"modificationTime"`
	Owner            string `json:"owner"`
	PathSuffix       string `json:"pathSuffix"`
	Permission       string `json:"permission"`
	Replication      uint32 `json:"replication"`
	StoragePolicy    uint32 `json:"storagePolicy"`
	Symlink          string `json:"symlink,omitempty"`
	Type             string `json:"type"`
}

var fileTypes = map[hdfspb.HdfsFileStatus_FileType]string{
	hdfspb.HdfsFileStatus_IS_DIR: "DIRECTORY", hdfspb.HdfsFileStatus_IS_FILE: "FILE", hdfspb.HdfsFileStatus_IS_SYMLINK: "SYMLINK",
}

func describe(s *hdfspb.HdfsFileStatus) fileStatus {
	return fileStatus{
		PathSuffix: string(s.Path), Type: fileTypes[s.GetFileType()], FileID: s.GetFileId(), Symlink: string(s.Symlink),
		Owner: s.GetOwner(), Group: s.GetGroup(), Permission: octal(s.Permission), ACLBit: s.GetFlags()&uint32(hdfspb.HdfsFileStatus_HAS_ACL) != 0,
		AccessTime: int64(s.GetAccessTime()), ModificationTime: int64(s.GetModificationTime()),
		Length: s.GetLength(), BlockSize: s.GetBlocksize(), Replication: s.GetBlockReplication(),
		ChildrenNum: s.GetChildrenNum(), StoragePolicy: s.GetStoragePolicy(),
	}
}

// octal leaves out the flags that RPC has above the sticky bit.
func octal(p *hdfspb.FsPermission) string { return strconv.FormatUint(uint64(p.GetPerm()&0o1777), 8) }

// stat returns nil if there is nothing at path.
func (x *exchange) stat(path string) (*hdfspb.HdfsFileStatus, error) {
	var resp hdfspb.GetFileInfoResponse
	err := x.call("getFileInfo", &hdfspb.GetFileInfoRequest{Src: &path}, &resp)
	return resp.Fs, err
}

func (x *exchange) getFileStatus() error { return x.replyStatus(x.stat(x.Path)) }

func (x *exchange) getFileLinkStatus() error {
	var resp hdfspb.GetFileLinkInfoResponse
	err := x.call("getFileLinkInfo", &hdfspb.GetFileLinkInfoRequest{Src: &x.Path}, &resp)
	return x.replyStatus(resp.Fs, err)
}

func (x *exchange) replyStatus(status *hdfspb.HdfsFileStatus, err error) error {
	switch {
	case err != nil:
		return err
	case status == nil:
		return webhdfs.Errorf(webhdfs.NotFound, "File does not exist: %s", x.Path)
	}
	return reply(x, "FileStatus", describe(status), nil)
}

func (x *exchange) getLinkTarget() error {
	var resp hdfspb.GetLinkTargetResponse
	err := x.call("getLinkTarget", &hdfspb.GetLinkTargetRequest{Path: &x.Path}, &resp)
	return reply(x, "Path", resp.GetTargetPath(), err)
}

func (x *exchange) checkAccess() error {
	if err := x.require("fsaction", x.FsAction); err != nil {
		return err
	}
	mode := hdfspb.FsAction(access.ParseAction(x.FsAction))
	return x.call("checkAccess", &hdfspb.CheckAccessRequest{Path: &x.Path, Mode: &mode}, new(hdfspb.CheckAccessResponse))
}

func (x *exchange) page(dir string, after []byte) (*hdfspb.DirectoryListing, error) {
	var resp hdfspb.GetListingResponse
	err := x.call("getListing", &hdfspb.GetListingRequest{Src: &dir, StartAfter: after, NeedLocation: new(false)}, &resp)
	if err == nil && resp.DirList == nil {
		err = webhdfs.Errorf(webhdfs.NotFound, "File %s does not exist.", dir)
	}
	return resp.DirList, err
}

// pages yields all of a directory, in at least one page. An error is the last thing yielded.
func (x *exchange) pages(dir string) iter.Seq2[[]*hdfspb.HdfsFileStatus, error] {
	return func(yield func([]*hdfspb.HdfsFileStatus, error) bool) {
		for after := []byte{}; ; {
			page, err := x.page(dir, after)
			entries := page.GetPartialListing()
			if !yield(entries, err) || page.GetRemainingEntries() == 0 || len(entries) == 0 {
				return
			}
			after = entries[len(entries)-1].Path
		}
	}
}

// listStatus holds one page at a time. Once one has been sent it is too late to report a failure,
// so the connection is broken off, lest part of the directory be taken for all.
func (x *exchange) listStatus() error {
	out, separator, begun := []byte(`{"FileStatuses":{"FileStatus":[`+"\n"), "", false
	for entries, err := range x.pages(x.Path) {
		switch {
		case err != nil && begun:
			panic(http.ErrAbortHandler)
		case err != nil:
			return err
		}
		for _, entry := range entries {
			out, separator = webhdfs.AppendJSON(append(out, separator...), describe(entry)), ",\n"
		}
		x.w.Header().Set("Content-Type", webhdfs.TypeJSON)
		if _, err := x.w.Write(out); err != nil {
			panic(http.ErrAbortHandler)
		}
		out, begun = out[:0], true
	}
	_, _ = x.w.Write([]byte("\n]}}\n")) // The caller may have gone.
	return nil
}

type directoryListing struct {
	PartialListing struct {
		FileStatuses struct{ FileStatus []fileStatus }
	} `json:"partialListing"`
	RemainingEntries uint32 `json:"remainingEntries"`
}

func (x *exchange) listStatusBatch() error {
	page, err := x.page(x.Path, []byte(x.StartAfter))
	listing := directoryListing{RemainingEntries: page.GetRemainingEntries()}
	listing.PartialListing.FileStatuses.FileStatus = each(page.GetPartialListing(), describe)
	return reply(x, "DirectoryListing", listing, err)
}
