package script

import (
	"cmp"
	"fmt"
	"slices"
	"strconv"
	"strings"

	"google.golang.org/protobuf/encoding/prototext"
	"google.golang.org/protobuf/proto"
	"google.golang.org/protobuf/reflect/protoreflect"
	"google.golang.org/protobuf/reflect/protoregistry"
	"google.golang.org/protobuf/types/known/emptypb"

	"herdfs/internal/hdfspb"
)

// ask METHOD [FIELD:VALUE...] calls any method of ClientProtocol. The request and the
// answer are in protobuf's text form, and an empty answer is "ok".
func askAny(s *Session, c command) (string, error) {
	method := c.args[0]
	req, resp := messageOf(method, "Request"), messageOf(method, "Response")
	if err := prototext.Unmarshal([]byte(strings.Join(c.args[1:], " ")), req); err != nil {
		return "", err
	}
	if err := s.ask(c, method, req, resp); err != nil {
		return "", err
	}
	text, err := prototext.Marshal(resp)
	return cmp.Or(strings.Join(strings.Fields(string(text)), " "), "ok"), err
}

// messageOf returns an empty message for a method that has none of its own.
func messageOf(method, kind string) proto.Message {
	name := "herdfs.hdfs." + strings.ToUpper(method[:1]) + method[1:] + kind
	if found, err := protoregistry.GlobalTypes.FindMessageByName(protoreflect.FullName(name)); err == nil {
		return found.New().Interface()
	}
	return new(emptypb.Empty)
}

// groups USER
func groups(s *Session, c command) (string, error) {
	resp := new(hdfspb.GetGroupsForUserResponse)
	err := s.call(c, hdfspb.GetUserMappingsProtocol, "getGroupsForUser", &hdfspb.GetGroupsForUserRequest{User: &c.args[0]}, resp)
	return fmt.Sprint(resp.GetGroups()), err
}

// lsmany PATH... [located=false] gives the entries of each path, or its exception,
// however many pages they take.
func listMany(s *Session, c command) (string, error) {
	found := make([][]string, len(c.args))
	req := &hdfspb.GetBatchedListingRequest{Paths: c.args, StartAfter: []byte{}, NeedLocation: new(c.flag("located", false))}
	for more := true; more; {
		resp := new(hdfspb.GetBatchedListingResponse)
		if err := s.ask(c, "getBatchedListing", req, resp); err != nil {
			return "", err
		}
		for _, part := range resp.GetListings() {
			entries := &found[part.GetParentIdx()]
			*entries = append(*entries, s.describeEntries(part.GetPartialListing())...)
			if failure := part.GetException(); failure != nil {
				*entries = append(*entries, simpleName(failure.GetClassName()))
			}
		}
		more, req.StartAfter = resp.GetHasMore(), resp.GetStartAfter()
	}
	return fmt.Sprint(found), nil
}

// openfiles PATH [type=ALL_OPEN_FILES] gives PATH:HOLDER for each, from every page.
func openFiles(s *Session, c command) (string, error) {
	var files []string
	kind := hdfspb.OpenFilesType(hdfspb.OpenFilesType_value[c.text("type", "ALL_OPEN_FILES")])
	req := &hdfspb.ListOpenFilesRequest{Id: new(int64(0)), Path: c.path(), Types: []hdfspb.OpenFilesType{kind}}
	for more := true; more; {
		resp := new(hdfspb.ListOpenFilesResponse)
		if err := s.ask(c, "listOpenFiles", req, resp); err != nil {
			return "", err
		}
		for _, file := range resp.GetEntries() {
			files, req.Id = append(files, file.GetPath()+":"+file.GetClientName()), file.Id
		}
		more = resp.GetHasMore() && len(resp.GetEntries()) > 0 // Apache promises pages that are empty.
	}
	slices.Sort(files)
	return fmt.Sprint(files), nil
}

// corrupt PATH names a file once for each block that it has lost, from every page.
func corruptFiles(s *Session, c command) (string, error) {
	var files []string
	for req := (&hdfspb.ListCorruptFileBlocksRequest{Path: c.path()}); ; {
		resp := new(hdfspb.ListCorruptFileBlocksResponse)
		if err := s.ask(c, "listCorruptFileBlocks", req, resp); len(resp.GetCorrupt().GetFiles()) == 0 {
			slices.Sort(files)
			return fmt.Sprint(files), err
		}
		files, req.Cookie = append(files, resp.GetCorrupt().GetFiles()...), resp.GetCorrupt().Cookie
	}
}

// datanodes ALL|LIVE|DEAD|DECOMMISSIONING [volumes=false] [states=false] names each, or each of
// its volumes, with its free space or else its state.
func datanodeReport(s *Session, c command) (_ string, err error) {
	var names []string
	kind := hdfspb.DatanodeReportType(hdfspb.DatanodeReportType_value[c.args[0]])
	if c.flag("volumes", false) {
		resp := new(hdfspb.GetDatanodeStorageReportResponse)
		err = s.ask(c, "getDatanodeStorageReport", &hdfspb.GetDatanodeStorageReportRequest{Type: &kind}, resp)
		for _, node := range resp.GetDatanodeStorageReports() {
			for _, volume := range node.GetStorageReports() {
				names = append(names, fmt.Sprint(volume.GetStorageUuid(), ":", volume.GetRemaining()))
			}
		}
	} else {
		resp := new(hdfspb.GetDatanodeReportResponse)
		err = s.ask(c, "getDatanodeReport", &hdfspb.GetDatanodeReportRequest{Type: &kind}, resp)
		for _, node := range resp.GetDi() {
			detail := fmt.Sprint(node.GetRemaining())
			if c.flag("states", false) {
				detail = node.GetAdminState().String()
			}
			names = append(names, node.GetId().GetDatanodeUuid()+":"+detail)
		}
	}
	slices.Sort(names)
	return fmt.Sprint(names), err
}

// bandwidth NODE sends a heartbeat, and gives the limit on balancing that it brings back.
func bandwidth(s *Session, c command) (string, error) {
	resp, err := s.sendHeartbeat(c)
	for _, order := range resp.GetCmds() {
		if limit := order.GetBalancerCmd(); limit != nil {
			return strconv.FormatUint(limit.GetBandwidth(), 10), nil
		}
	}
	return "none", err
}
