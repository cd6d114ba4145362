package script

import (
	"strconv"

	"herdfs/internal/hdfspb"
)

// symlink PATH TARGET [parents=true]
func symlink(s *Session, c command) (string, error) {
	req := &hdfspb.CreateSymlinkRequest{Link: c.path(), Target: &c.args[1], DirPerm: c.mode(0o755), CreateParent: new(c.flag("parents", true))}
	return "ok", s.ask(c, "createSymlink", req, new(hdfspb.CreateSymlinkResponse))
}

// readlink PATH
func readLink(s *Session, c command) (string, error) {
	resp := new(hdfspb.GetLinkTargetResponse)
	err := s.ask(c, "getLinkTarget", &hdfspb.GetLinkTargetRequest{Path: c.path()}, resp)
	return resp.GetTargetPath(), err
}

// lstat PATH
func statLink(s *Session, c command) (string, error) {
	resp := new(hdfspb.GetFileLinkInfoResponse)
	err := s.ask(c, "getFileLinkInfo", &hdfspb.GetFileLinkInfoRequest{Src: c.path()}, resp)
	return describeStatus(resp.GetFs()), err
}

// id PATH NAME has later commands read <NAME> as the id that PATH has now.
func nameID(s *Session, c command) (string, error) {
	status, err := s.status(c)
	s.ids["<"+c.args[1]+">"] = strconv.FormatUint(status.GetFileId(), 10)
	return "ok", err
}
