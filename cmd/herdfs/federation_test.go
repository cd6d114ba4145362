package main

import (
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"syscall"
	"testing"

	"google.golang.org/protobuf/types/known/emptypb"

	"herdfs/hadooprpc"
	"herdfs/internal/clitest"
	"herdfs/internal/config"
	"herdfs/internal/hdfspb"
)

// A federation is one file of settings for the nameservices a and b.
type federation struct {
	t        *testing.T
	conf     string
	settings map[string]string
}

func newFederation(t *testing.T) *federation {
	f := &federation{t, t.TempDir(), map[string]string{}}
	f.set("dfs.nameservices", "a,b", "herdfs.store.a", t.TempDir(), "dfs.namenode.name.dir.b", t.TempDir(),
		"dfs.namenode.rpc-address.a", "127.0.0.1:0", "dfs.namenode.rpc-address.b", "127.0.0.1:0",
		"dfs.replication", "1", "dfs.heartbeat.interval", "50ms")
	return f
}

// set changes the file. It takes keys and values in turn.
func (f *federation) set(pairs ...string) {
	for pair := range slices.Chunk(pairs, 2) {
		f.settings[pair[0]] = pair[1]
	}
	must(f.t, config.WriteFile(filepath.Join(f.conf, config.HDFSSite), f.settings))
}

func (f *federation) args(command string, args ...string) []string {
	return append([]string{command, "--conf", f.conf}, args...)
}

func (f *federation) run(command string, args ...string) string {
	f.t.Helper()
	return succeeds(f.t, herdfs(f.t, f.args(command, args...)...))
}

func (f *federation) startNamenode(ns string, args ...string) (*clitest.Server, string) {
	f.t.Helper()
	namenode := clitest.Start(f.t, herdfs(f.t, f.args("namenode", append(args, "--nameservice", ns)...)...))
	return namenode, namenode.Ready()
}

func refreshNamenodes(t *testing.T, datanode *clitest.Server, user string) error {
	addr := regexp.MustCompile(`ipc=(\S+)`).FindStringSubmatch(datanode.Log())[1]
	client, err := hadooprpc.Dial(t.Context(), addr, hadooprpc.ClientOptions{User: user, Protocol: hdfspb.ClientDatanodeProtocol})
	must(t, err)
	defer client.Close()
	return client.Call(t.Context(), "refreshNamenodes", new(emptypb.Empty), new(emptypb.Empty))
}

// A second nameservice joins a running datanode. Both issue the same block ids.
func TestFederatedPoolsLeaveEachOtherAlone(t *testing.T) {
	f, data := newFederation(t), t.TempDir()
	f.run("format", "--nameservice", "a", "--cluster-id", "shared")
	f.run("format", "--nameservice", "b", "--cluster-id", "shared")
	_, a := f.startNamenode("a", onDatanodes)
	_, b := f.startNamenode("b", onDatanodes)
	f.set("dfs.namenode.rpc-address.a", a, "dfs.namenode.rpc-address.b", b, "dfs.internal.nameservices", "a")
	startDatanode := func() *clitest.Server {
		datanode := clitest.Start(t, herdfs(t, f.args("datanode", "-Ddfs.datanode.data.dir="+data,
			"-Ddfs.datanode.address=127.0.0.1:0", "-Ddfs.datanode.ipc.address=127.0.0.1:0")...))
		datanode.Ready()
		return datanode
	}
	datanode := startDatanode()

	f.set("dfs.internal.nameservices", "b")
	wantOutput(t, fmt.Sprint(refreshNamenodes(t, datanode, config.UserName())), "restart the datanode")
	f.set("dfs.internal.nameservices", "")
	wantOutput(t, fmt.Sprint(refreshNamenodes(t, datanode, "bob")), "AccessControlException")
	must(t, errors.Join(refreshNamenodes(t, datanode, config.UserName()), refreshNamenodes(t, datanode, config.UserName())))
	clitest.Eventually(t, func() error {
		if strings.Fields(f.run("fs", "df", "hdfs://b/"))[6] == "0" {
			return errors.New("b has no datanode")
		}
		return nil
	})

	find := func(content string) string {
		files, err := filepath.Glob(filepath.Join(data, "current/BP-*/current/finalized/*/*/blk_*[0-9]"))
		must(t, err)
		return files[slices.IndexFunc(files, func(file string) bool {
			held, err := os.ReadFile(file)
			return err == nil && string(held) == content
		})]
	}
	put(t, a, "/f", "of a")
	put(t, b, "/f", "first of b")
	put(t, b, "/g", "second of b")
	ofA, first, second := find("of a"), find("first of b"), find("second of b")
	if filepath.Base(ofA) != filepath.Base(first) {
		t.Fatalf("the blocks %s and %s are meant to have one id", ofA, first)
	}

	// A replica turns up in a's pool whose id only b knows.
	stopsCleanly(t, datanode, syscall.SIGTERM)
	files, err := filepath.Glob(second + "*")
	must(t, err)
	for _, file := range files {
		content, err := os.ReadFile(file)
		must(t, errors.Join(err, os.WriteFile(filepath.Join(filepath.Dir(ofA), filepath.Base(file)), content, 0o644)))
	}
	datanode = startDatanode()
	clitest.Eventually(t, func() error {
		for _, addr := range []string{a, b} {
			if !regexp.MustCompile(`msg="sent a \w+ (block )?report".* namenode=` + regexp.QuoteMeta(addr) + `\s`).MatchString(datanode.Log()) {
				return errors.New("the datanode has not reported to " + addr)
			}
		}
		return nil
	})
	wantOutput(t, f.run("admin", "quarantine", "list", "--fs", "b"), "Nothing is in quarantine")
	wantOutput(t, f.run("admin", "quarantine", "list", "--fs", "a", "127.0.0.1"), filepath.Base(second))

	f.run("admin", "quarantine", "release", "--fs", "a", "127.0.0.1")
	f.run("fs", "rm", "hdfs://a/f")
	awaitRemoval(t, ofA)
	awaitRemoval(t, filepath.Join(filepath.Dir(ofA), filepath.Base(second)))
	wantOutput(t, f.run("fs", "cat", "hdfs://b/f", "hdfs://b/g"), "first of bsecond of b")
}

func TestFederationMistakes(t *testing.T) {
	f := newFederation(t)
	refused := func(want, command string, args ...string) {
		t.Helper()
		fails(t, herdfs(t, f.args(command, args...)...), want)
	}
	refused("dfs.nameservice.id: must be set", "format")
	refused("choose one of a, b", "format", "--nameservice", "c")
	refused("--cluster-id is empty", "format", "--nameservice", "a", "--cluster-id", "")
	refused("without spaces", "format", "--nameservice", "a", "--cluster-id", "my cluster")
	wantOutput(t, clitest.Run(t, herdfs(t, f.args("format", "--nameservice", "a")...)).Stderr, "formatted with --cluster-id CID-")

	store := f.settings["herdfs.store.a"]
	refused("was formatted for the cluster", "namenode", "--nameservice", "a", "-Dherdfs.cluster.id=other")
	refused("is that of the nameservice a, and b needs one of its own", "namenode", "--nameservice", "b", "--store", store)

	// It can be handed over on purpose.
	namenode, _ := f.startNamenode("b", "--store", store, "-Ddfs.internal.nameservices=b")
	stopsCleanly(t, namenode, syscall.SIGTERM)
	refused("is that of the nameservice b, and a needs", "namenode", "--nameservice", "a")
}
