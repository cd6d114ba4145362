package script

import (
	"fmt"
	"strconv"
	"strings"

	"herdfs/internal/config"
	"herdfs/internal/hdfspb"
)

func (c command) path() *string { return &c.args[0] }

func (c command) mode(def int64) *hdfspb.FsPermission {
	return &hdfspb.FsPermission{Perm: new(uint32(c.number("mode", def)))}
}

// unmasked is the option of that name: the mode before the client's umask.
func (c command) unmasked() *hdfspb.FsPermission {
	if _, given := c.options["unmasked"]; !given {
		return nil
	}
	return &hdfspb.FsPermission{Perm: new(uint32(c.number("unmasked", 0)))}
}

func (s *Session) status(c command) (*hdfspb.HdfsFileStatus, error) {
	resp := new(hdfspb.GetFileInfoResponse)
	err := s.ask(c, "getFileInfo", &hdfspb.GetFileInfoRequest{Src: c.path()}, resp)
	return resp.GetFs(), err
}

// stat PATH
func stat(s *Session, c command) (string, error) {
	status, err := s.status(c)
	return describeStatus(status), err
}

// describeStatus puts a plus after the mode if there is an ACL, as ls does.
func describeStatus(status *hdfspb.HdfsFileStatus) string {
	if status == nil {
		return "none"
	}
	owner := status.GetOwner()
	if owner == config.UserName() {
		owner = "super"
	}
	mode := strconv.FormatUint(uint64(status.GetPermission().GetPerm()), 8)
	if status.GetFlags()&uint32(hdfspb.HdfsFileStatus_HAS_ACL) != 0 {
		mode += "+"
	}
	common := fmt.Sprintf("%s %s:%s", mode, owner, status.GetGroup())
	switch status.GetFileType() {
	case hdfspb.HdfsFileStatus_IS_DIR:
		return fmt.Sprintf("dir %s entries=%d", common, status.GetChildrenNum())
	case hdfspb.HdfsFileStatus_IS_SYMLINK:
		return fmt.Sprintf("link %s to %s", common, status.GetSymlink())
	default:
		return fmt.Sprintf("file %s size=%d replication=%d", common, status.GetLength(), status.GetBlockReplication())
	}
}

// times PATH gives the times of modification and access. One that the namenode's
// clock set is "now".
func times(s *Session, c command) (string, error) {
	status, err := s.status(c)
	show := func(ms uint64) string {
		if ms > 1e12 && ms < 5e12 {
			return "now"
		}
		return strconv.FormatUint(ms, 10)
	}
	return show(status.GetModificationTime()) + " " + show(status.GetAccessTime()), err
}

// ls PATH [after=NAME] [located=true] gives a page, ending in "..." if there is more.
func list(s *Session, c command) (string, error) {
	resp := new(hdfspb.GetListingResponse)
	req := &hdfspb.GetListingRequest{Src: c.path(), StartAfter: []byte(c.text("after", "")), NeedLocation: new(c.flag("located", false))}
	if err := s.ask(c, "getListing", req, resp); resp.GetDirList() == nil {
		return "none", err
	}
	names := s.describeEntries(resp.GetDirList().GetPartialListing())
	if resp.GetDirList().GetRemainingEntries() > 0 {
		names = append(names, "...")
	}
	return "[" + strings.Join(names, " ") + "]", nil
}

func (s *Session) describeEntries(entries []*hdfspb.HdfsFileStatus) (names []string) {
	for _, entry := range entries {
		name := strconv.Quote(string(entry.GetPath()))
		if entry.GetLocations() != nil {
			name += "(" + s.describeBlocks(entry.GetLocations()) + ")"
		}
		names = append(names, name)
	}
	return names
}

// summary PATH
func summary(s *Session, c command) (string, error) {
	resp := new(hdfspb.GetContentSummaryResponse)
	err := s.ask(c, "getContentSummary", &hdfspb.GetContentSummaryRequest{Path: c.path()}, resp)
	sum := resp.GetSummary()
	return fmt.Sprintf("dirs=%d files=%d length=%d space=%d quota=%d",
		sum.GetDirectoryCount(), sum.GetFileCount(), sum.GetLength(), sum.GetSpaceConsumed(), int64(sum.GetQuota())), err
}

// access PATH ACTION
func checkAccess(s *Session, c command) (string, error) {
	req := &hdfspb.CheckAccessRequest{Path: c.path(), Mode: new(hdfspb.FsAction(hdfspb.FsAction_value[c.args[1]]))}
	return "ok", s.ask(c, "checkAccess", req, new(hdfspb.CheckAccessResponse))
}

// mkdirs PATH [mode=755] [unmasked=OCTAL] [parents=true]
func mkdirs(s *Session, c command) (string, error) {
	resp := new(hdfspb.MkdirsResponse)
	req := &hdfspb.MkdirsRequest{Src: c.path(), Masked: c.mode(0o755), Unmasked: c.unmasked(), CreateParent: new(c.flag("parents", true))}
	err := s.ask(c, "mkdirs", req, resp)
	return strconv.FormatBool(resp.GetResult()), err
}

// rename SRC DST
func rename(s *Session, c command) (string, error) {
	resp := new(hdfspb.RenameResponse)
	err := s.ask(c, "rename", &hdfspb.RenameRequest{Src: c.path(), Dst: &c.args[1]}, resp)
	return strconv.FormatBool(resp.GetResult()), err
}

// rename2 SRC DST [overwrite=false] [trash=false]
func rename2(s *Session, c command) (string, error) {
	req := &hdfspb.Rename2Request{Src: c.path(), Dst: &c.args[1], OverwriteDest: new(c.flag("overwrite", false)), MoveToTrash: new(c.flag("trash", false))}
	return "ok", s.ask(c, "rename2", req, new(hdfspb.Rename2Response))
}

// delete PATH [recursive=false]
func remove(s *Session, c command) (string, error) {
	resp := new(hdfspb.DeleteResponse)
	err := s.ask(c, "delete", &hdfspb.DeleteRequest{Src: c.path(), Recursive: new(c.flag("recursive", false))}, resp)
	return strconv.FormatBool(resp.GetResult()), err
}

// chmod PATH mode=OCTAL
func chmod(s *Session, c command) (string, error) {
	return "ok", s.ask(c, "setPermission", &hdfspb.SetPermissionRequest{Src: c.path(), Permission: c.mode(0)}, new(hdfspb.SetPermissionResponse))
}

// chown PATH [owner=NAME] [group=NAME]
func chown(s *Session, c command) (string, error) {
	req := &hdfspb.SetOwnerRequest{Src: c.path()}
	if owner, ok := c.options["owner"]; ok {
		req.Username = &owner
	}
	if group, ok := c.options["group"]; ok {
		req.Groupname = &group
	}
	return "ok", s.ask(c, "setOwner", req, new(hdfspb.SetOwnerResponse))
}

// settimes PATH [mtime=MS] [atime=MS]
func setTimes(s *Session, c command) (string, error) {
	req := &hdfspb.SetTimesRequest{Src: c.path(), Mtime: new(c.number("mtime", -1)), Atime: new(c.number("atime", -1))}
	return "ok", s.ask(c, "setTimes", req, new(hdfspb.SetTimesResponse))
}

// setrep PATH replication=N
func setReplication(s *Session, c command) (string, error) {
	resp := new(hdfspb.SetReplicationResponse)
	err := s.ask(c, "setReplication", &hdfspb.SetReplicationRequest{Src: c.path(), Replication: new(uint32(c.number("replication", 0)))}, resp)
	return strconv.FormatBool(resp.GetResult()), err
}
