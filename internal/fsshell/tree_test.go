package fsshell_test

import (
	"context"
	"fmt"
	"os"
	"strings"
	"sync"
	"testing"

	"google.golang.org/protobuf/types/known/emptypb"

	"herdfs/hadooprpc"
	"herdfs/internal/hdfspb"
)

func TestParallelCopiesFailInOrderAndLoseNothingElse(t *testing.T) {
	f := newFixture(t, nil)
	f.want(f.fs("mkdir", "-p", "/wide/0", "/wide/1", "/wide/2"), "")
	var putErrors, getErrors string
	for i := range 60 {
		name := fmt.Sprintf("wide/%d/%02d", i/20, i)
		must(t, os.MkdirAll(fmt.Sprint("wide/", i/20), 0o755))
		must(t, os.WriteFile(name, []byte(strings.Repeat(name, 1+i%4*3000)), 0o644))
		if i%7 == 0 {
			f.want(f.fs("put", name, "/"+name), "")
			putErrors += "put: `/" + name + "': File exists\n"
		}
		getErrors += "get: `" + name + "': File exists\n"
	}
	f.want(f.fs("put", "-t", "8", "wide", "/"), putErrors+"[exit 1]\n")
	f.want(f.fs("get", "/wide"), getErrors+"[exit 1]\n")
	f.want(f.fs("get", "/wide", "back"), "")
	if strings.ReplaceAll(localTree(t, "back"), "back/", "wide/") != localTree(t, "wide") {
		t.Error("the tree came back changed")
	}
}

func TestSourcesOfOneNameGoInTurn(t *testing.T) {
	f := newFixture(t, nil)
	must(t, os.WriteFile("a", []byte(strings.Repeat("slow", 100_000)), 0o644))
	f.want(f.fs("put", "a", "tree/a", "/"), "put: `/a': File exists\n[exit 1]\n")
	f.want(f.fs("du", "/a"), "400000  400000  /a\n")
	f.want(f.fs("put", "-f", "a", "tree/a", "/")+f.fs("cat", "/a"), "a\n")
}

func TestSmallFilesOfATreeTakeOneCallEach(t *testing.T) {
	f := newFixture(t, nil)
	namenode, err := hadooprpc.Dial(t.Context(), f.addr, hadooprpc.ClientOptions{User: "alice", Protocol: hdfspb.ClientProtocol})
	must(t, err)
	defer namenode.Close()
	var mu sync.Mutex
	calls := make(map[string]int)
	f.addr = mockNamenode(t, func(p *hadooprpc.Protocol) {
		for _, method := range append([]string{"createWithData", "openWithData"}, shellMethods...) {
			hadooprpc.Handle(p, method, func(ctx context.Context, _ *hadooprpc.Call, req *emptypb.Empty) (*emptypb.Empty, error) {
				mu.Lock()
				defer mu.Unlock()
				calls[method]++
				resp := new(emptypb.Empty)
				return resp, namenode.Call(ctx, method, req, resp)
			})
		}
	})
	f.want(f.fs("put", "tree", "/")+f.fs("get", "/tree", "back"), "")
	mu.Lock()
	defer mu.Unlock()
	delete(calls, "getFileInfo") // of the arguments and the directories
	f.want(fmt.Sprint(calls), "map[createWithData:3 getListing:2 mkdirs:2 openWithData:3]")
}
