package admin

import (
	"context"

	"herdfs/internal/hdfspb"
	"herdfs/internal/text"
)

// An OpenFile is being written.
type OpenFile struct {
	Path   string `json:"path"`
	Client string `json:"client"`
	// Machine is empty during a truncate or a recovery.
	Machine string `json:"machine"`
}

// OpenFiles are in order of id.
type OpenFiles []OpenFile

// OpenFiles returns those in a directory or, with blocking, those of them that keep a datanode in service.
func (c *Client) OpenFiles(ctx context.Context, dir string, blocking bool) (OpenFiles, error) {
	req := &hdfspb.ListOpenFilesRequest{Id: new(int64), Path: &dir, Types: []hdfspb.OpenFilesType{hdfspb.OpenFilesType_ALL_OPEN_FILES}}
	if blocking {
		req.Types[0] = hdfspb.OpenFilesType_BLOCKING_DECOMMISSION
	}
	for all := (OpenFiles{}); ; {
		resp := new(hdfspb.ListOpenFilesResponse)
		if err := c.callIn(ctx, hdfspb.ClientProtocol, "listOpenFiles", req, resp); err != nil {
			return nil, err
		}
		for _, f := range resp.GetEntries() {
			all, req.Id = append(all, OpenFile{f.GetPath(), f.GetClientName(), f.GetClientMachine()}), f.Id
		}
		if !resp.GetHasMore() || len(resp.GetEntries()) == 0 {
			return all, nil
		}
	}
}

func (all OpenFiles) String() string {
	if len(all) == 0 {
		return "No such file is open.\n"
	}
	rows := make([][]string, len(all))
	for i, f := range all {
		rows[i] = []string{orDash(f.Machine), f.Client, f.Path}
	}
	return text.Table([]string{"MACHINE", "CLIENT", "PATH"}, rows)
}
