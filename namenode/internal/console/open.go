package console

import (
	"strconv"

	"herdfs/internal/hdfspb"
	"herdfs/namenode/internal/vitals"
)

type openPage struct {
	Stored *vitals.Stored
	Denied bool
	Files  []*hdfspb.OpenFilesBatchResponse
	// Next is the last id, if there are more.
	Next string
}

func (c *console) openFiles(v *visit) error {
	after, err := v.number("after")
	if err != nil {
		return err
	}
	req := &hdfspb.ListOpenFilesRequest{Id: &after, Path: new(v.Path()), Types: []hdfspb.OpenFilesType{hdfspb.OpenFilesType_ALL_OPEN_FILES}}
	if v.Param("state") == "blocking" {
		req.Types[0] = hdfspb.OpenFilesType_BLOCKING_DECOMMISSION
	}
	var resp hdfspb.ListOpenFilesResponse
	if err = v.client(v.context(), "listOpenFiles", req, &resp); err != nil && !denied(err) {
		return err
	}
	page := openPage{Stored: c.Cluster.Vitals(v.context()).Stored, Denied: err != nil}
	var more bool
	if page.Files, more = firstRows(resp.Entries, resp.GetHasMore()); more {
		page.Next = strconv.FormatInt(page.Files[len(page.Files)-1].GetId(), 10)
	}
	v.offerReload()
	return render(v, "open", "Open files", page)
}
