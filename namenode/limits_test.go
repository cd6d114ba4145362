package namenode

import (
	"fmt"
	"slices"
	"strings"
	"testing"

	"google.golang.org/protobuf/proto"
	"google.golang.org/protobuf/types/known/emptypb"

	"herdfs/hadooprpc"
	"herdfs/internal/config"
	"herdfs/internal/hdfspb"
	"herdfs/internal/ndbrules"
	"herdfs/internal/tokens"
)

func dialAsSuperuser(t *testing.T, node *Node, protocol string) line {
	return dialLine(t, node.Addr(), hadooprpc.ClientOptions{User: config.UserName(), Protocol: protocol})
}

func TestLongPathsAndListsAreRefused(t *testing.T) {
	l := dialAsSuperuser(t, newCluster(t, ndbrules.New(1, ndbrules.Options{})).start(nil), hdfspb.ClientProtocol)
	long, many := strings.Repeat("/a", 1<<19+1), make([]string, 10_001)
	id := &hdfspb.DatanodeID{IpAddr: new(""), HostName: new(""), DatanodeUuid: new(""), XferPort: new(uint32), InfoPort: new(uint32), IpcPort: new(uint32)}
	nodes, block := slices.Repeat([]*hdfspb.DatanodeInfo{{Id: id}}, len(many)), &hdfspb.ExtendedBlock{PoolId: new(""), BlockId: new(uint64), GenerationStamp: new(uint64)}
	names := slices.Repeat([]*hdfspb.XAttr{{Namespace: hdfspb.XAttr_USER.Enum(), Name: new("a")}}, 1025)
	const tooLong, tooMany = "1048578 bytes, and the limit is 1048576", "and the limit is 10000"
	for _, test := range []struct {
		method string
		req    proto.Message
		want   string
	}{
		{"getFileInfo", &hdfspb.GetFileInfoRequest{Src: &long}, tooLong},
		{"getContentSummary", &hdfspb.GetContentSummaryRequest{Path: &long}, tooLong},
		{"rename", &hdfspb.RenameRequest{Src: new("/a"), Dst: &long}, tooLong},
		{"rename", &hdfspb.RenameRequest{Src: new("/a"), Dst: new(long[:2002])}, "1000 levels"},
		{"rename", &hdfspb.RenameRequest{Src: new("/a"), Dst: new("/" + strings.Repeat("a", 8000))}, "8000 characters"},
		{"checkFiles", &hdfspb.CheckFilesRequest{Src: new("/"), After: &long}, tooLong},
		{"concat", &hdfspb.ConcatRequest{Trg: new("/a"), Srcs: []string{long}}, tooLong},
		{"concat", &hdfspb.ConcatRequest{Trg: new("/a"), Srcs: many}, "max-blocks-per-file can allow more), " + tooMany},
		{"addBlock", &hdfspb.AddBlockRequest{Src: new("/a"), ClientName: new("c"), FavoredNodes: many}, tooMany},
		{"addBlock", &hdfspb.AddBlockRequest{Src: new("/a"), ClientName: new("c"), ExcludeNodes: nodes}, tooMany},
		{"updatePipeline", &hdfspb.UpdatePipelineRequest{
			ClientName: new("c"), OldBlock: block, NewBlock: block, NewNodes: slices.Repeat([]*hdfspb.DatanodeID{id}, len(many)),
		}, tooMany},
		{"getXAttrs", &hdfspb.GetXAttrsRequest{Src: new("/"), XAttrs: names}, "1025 xattrs, and the limit is 1024"},
	} {
		err := l.Call(t.Context(), test.method, test.req, new(emptypb.Empty))
		if text := fmt.Sprint(err); !strings.Contains(text, test.want) || len(text) > 300 {
			t.Errorf("%s: got %.400s, want %q", test.method, text, test.want)
		}
	}
}

// Renaming takes a tree past the depth at which one can be made.
func TestATreeDeeperThanANewPathCanBeUsed(t *testing.T) {
	opts := onDisk(t, nil)
	must(t, Format(t.Context(), opts))
	node, err := Start(t.Context(), opts)
	must(t, err)
	t.Cleanup(func() { must(t, node.Close()) })
	l, levels := dialAsSuperuser(t, node, hdfspb.ClientProtocol), strings.Repeat("/d", 600)
	for _, top := range []string{"/a", "/b"} {
		must(t, l.send("mkdirs", new(hdfspb.MkdirsRequest), new(emptypb.Empty), "src: %q masked {perm: 0755} create_parent: true", top+levels))
	}
	must(t, l.send("rename2", new(hdfspb.Rename2Request), new(emptypb.Empty), "src: '/b' dst: %q overwrite_dest: false", "/a"+levels+"/b"))
	summary := new(hdfspb.GetContentSummaryResponse)
	must(t, l.send("getContentSummary", new(hdfspb.GetContentSummaryRequest), summary, "path: '/a'"))
	if got := summary.GetSummary().GetDirectoryCount(); got != 1202 {
		t.Errorf("it has %d directories", got)
	}

	// fsck goes on from below the last directory but one, however far below, with the last.
	deepest := "/a" + levels + "/b" + levels
	for _, missing := range []int{1, 400_000} {
		page, after := new(hdfspb.CheckFilesResponse), strings.TrimSuffix(deepest, "/d")+strings.Repeat("/c", missing)
		must(t, l.Call(t.Context(), "checkFiles", &hdfspb.CheckFilesRequest{Src: new("/a" + levels + "/b" + levels[:1000]), After: &after}, page))
		if len(page.Entries) != 1 || page.Entries[0].GetPath() != deepest {
			t.Errorf("from %d levels down, fsck found %d entries", missing, len(page.Entries))
		}
	}
}

func TestADatanodeMustEncryptAsTheNamenodeDoes(t *testing.T) {
	node := newCluster(t, ndbrules.New(1, ndbrules.Options{})).start(blockTokens(map[string]string{"dfs.encrypt.data.transfer": "true"}))
	version := new(hdfspb.VersionResponse)
	must(t, dialAsSuperuser(t, node, hdfspb.DatanodeProtocol).Call(t.Context(), "versionRequest", new(hdfspb.VersionRequest), version))
	req := &hdfspb.RegisterDatanodeRequest{Registration: &hdfspb.DatanodeRegistration{
		DatanodeId: &hdfspb.DatanodeID{
			IpAddr: new("127.0.0.1"), HostName: new("h"), DatanodeUuid: new("dn"), XferPort: new(uint32(1)), InfoPort: new(uint32), IpcPort: new(uint32),
		},
		StorageInfo: version.GetInfo().GetStorageInfo(), Keys: tokens.NoKeys(), SoftwareVersion: new("3.4.2"),
	}}
	register := func(encrypts string) error {
		l := dialLine(t, node.Addr(), hadooprpc.ClientOptions{
			User: config.UserName(), Protocol: hdfspb.DatanodeProtocol, Attributes: map[string]string{hdfspb.AttributeEncrypts: encrypts},
		})
		return l.Call(t.Context(), "registerDatanode", req, new(hdfspb.RegisterDatanodeResponse))
	}
	wantError(t, register("false"), hadooprpc.IOException, `dfs.encrypt.data.transfer is true on this namenode, but "false"`)
	must(t, register("true"))
	must(t, register("")) // as Apache's
}
