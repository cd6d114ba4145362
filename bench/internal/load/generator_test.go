package load

import (
	"context"
	"errors"
	"net"
	"strings"
	"testing"

	"google.golang.org/protobuf/proto"

	"herdfs/hadooprpc"
	"herdfs/internal/hdfspb"
)

// TestWrongRepliesFailTheRun drives a server that gets every operation wrong,
// mostly without saying so.
func TestWrongRepliesFailTheRun(t *testing.T) {
	server := hadooprpc.NewServer(hadooprpc.ServerOptions{})
	p := server.Protocol(hdfspb.ClientProtocol, 1)
	answer[hdfspb.GetFileInfoRequest](p, "getFileInfo", &hdfspb.GetFileInfoResponse{})
	answer[hdfspb.GetBlockLocationsRequest](p, "getBlockLocations", &hdfspb.GetBlockLocationsResponse{})
	answer[hdfspb.GetListingRequest](p, "getListing", &hdfspb.GetListingResponse{})
	answer[hdfspb.CreateRequest](p, "create", &hdfspb.CreateResponse{})
	answer[hdfspb.MkdirsRequest](p, "mkdirs", &hdfspb.MkdirsResponse{Result: new(false)})
	answer[hdfspb.RenameRequest](p, "rename", &hdfspb.RenameResponse{Result: new(false)})
	answer[hdfspb.DeleteRequest](p, "delete", &hdfspb.DeleteResponse{Result: new(false)})
	answer[hdfspb.SetReplicationRequest](p, "setReplication", &hdfspb.SetReplicationResponse{Result: new(false)})
	l, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		t.Fatal(err)
	}
	served := make(chan error, 1)
	go func() { served <- server.Serve(l) }()
	defer func() {
		if err := errors.Join(server.Shutdown(t.Context()), <-served); err != nil {
			t.Error(err)
		}
	}()

	for o, want := range [opCount]string{
		opLocate: "wrong reply", opStatFile: "wrong reply", opStatDir: "wrong reply",
		opListDir: "wrong reply", opListFile: "wrong reply", opCreate: "wrong reply",
		opMkdir: "false", opRename: "false", opDelete: "false", opSetReplication: "false",
		opChmod: "Unknown method", opChown: "Unknown method",
	} {
		g, err := NewGenerator(t.Context(), NewTree(Base, 100), 2, Direct(l.Addr().String()))
		if err != nil {
			t.Fatal(err)
		}
		for _, c := range g.clients {
			c.files = []string{"/" + c.name}
		}
		if _, err := g.Load(t.Context(), single("one", op(o)).Step, Schedule{Length: hangTimeout}); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("operation %d: got %v, want %q", o, err, want)
		}
		g.Close()
	}
}

func answer[Req any, PReq interface {
	*Req
	proto.Message
}](p *hadooprpc.Protocol, method string, resp proto.Message) {
	hadooprpc.Handle(p, method, func(context.Context, *hadooprpc.Call, PReq) (proto.Message, error) { return resp, nil })
}
