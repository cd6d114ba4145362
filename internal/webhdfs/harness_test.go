package webhdfs_test

import (
	"bytes"
	"context"
	"encoding/json"
	"io"
	"maps"
	"math/rand/v2"
	"net"
	"net/http"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"testing"

	"github.com/sirupsen/logrus"

	"herdfs/datanode"
	"herdfs/internal/config"
	"herdfs/internal/webhdfs"
	"herdfs/namenode"
)

const blockSize = 128 << 10

func must(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func want[T comparable](t *testing.T, what string, got, wanted T) {
	t.Helper()
	if got != wanted {
		t.Errorf("%s: got %v, want %v", what, got, wanted)
	}
}

func noise(n int) []byte {
	data := make([]byte, n)
	_, _ = rand.NewChaCha8([32]byte{byte(n)}).Read(data)
	return data
}

// A cluster is servers in this process, which a test may stop one at a time.
type cluster struct {
	settings  map[string]string
	log       *logrus.Logger
	namenodes []*namenode.Node
	datanodes []*datanode.Node
	dataDirs  []string
	http      *http.Client

	mu      sync.Mutex
	dialled []string // by datanodes
}

func newCluster(t testing.TB, namenodes int, settings map[string]string) *cluster {
	c := &cluster{log: logrus.New(), settings: map[string]string{
		"dfs.namenode.fs-limits.min-block-size": "512", "dfs.blocksize": "128k", "dfs.replication": "1", "dfs.ls.limit": "3",
		"dfs.heartbeat.interval": "100ms", "herdfs.namenode.drain.time": "0", "dfs.datanode.hostname": "127.0.0.1",
		"dfs.namenode.rpc-address": "127.0.0.1:0", "dfs.datanode.address": "127.0.0.1:0", "dfs.datanode.ipc.address": "127.0.0.1:0",
		"herdfs.store": t.TempDir(),
	}}
	maps.Copy(c.settings, settings)
	c.log.SetOutput(io.Discard)
	c.http = &http.Client{Transport: new(http.Transport), CheckRedirect: func(*http.Request, []*http.Request) error { return http.ErrUseLastResponse }}
	t.Cleanup(c.http.CloseIdleConnections)
	opts := namenode.Options{Settings: c.settings, Log: c.log}
	must(t, namenode.Format(t.Context(), opts))
	for range namenodes {
		node, err := namenode.Start(t.Context(), opts)
		must(t, err)
		t.Cleanup(func() { must(t, node.Close()) })
		c.namenodes, opts.Beside = append(c.namenodes, node), node
	}
	return c
}

func (c *cluster) nameservice(id string) config.Nameservice {
	ns := config.Nameservice{ID: id}
	for _, node := range c.namenodes {
		ns.Addrs = append(ns.Addrs, node.Addr())
	}
	return ns
}

// addDatanodes starts datanodes with settings, or else for this cluster alone.
func (c *cluster) addDatanodes(t testing.TB, n int, settings map[string]string) *cluster {
	if settings == nil {
		settings = c.nameservice("ns").Settings()
	}
	for range n {
		all, dir := maps.Clone(c.settings), filepath.Join(t.TempDir(), "data")
		delete(all, "dfs.namenode.rpc-address")
		maps.Copy(all, settings)
		all["dfs.datanode.data.dir"] = dir
		node, err := datanode.Start(t.Context(), datanode.Options{Settings: all, Log: c.log, Dial: c.dial})
		must(t, err)
		t.Cleanup(func() { must(t, node.Close()) })
		must(t, node.WaitKnown(t.Context()))
		must(t, node.WaitReady(t.Context()))
		c.datanodes, c.dataDirs = append(c.datanodes, node), append(c.dataDirs, dir)
	}
	return c
}

func (c *cluster) dial(ctx context.Context, addr string) (net.Conn, error) {
	c.mu.Lock()
	if !slices.Contains(c.dialled, addr) {
		c.dialled = append(c.dialled, addr)
	}
	c.mu.Unlock()
	return new(net.Dialer).DialContext(ctx, "tcp", addr)
}

// url is that of an operation at a server, as the superuser unless the query names another.
func url(server, path, query string) string {
	return "http://" + server + webhdfs.Prefix + webhdfs.EscapePath(path) + "?op=" + query + "&user.name=" + config.UserName()
}

type response struct {
	status int
	header http.Header
	body   []byte
}

// exception returns the short name of the exception that the response is, if it is one.
func (r response) exception() string {
	var body struct{ RemoteException struct{ Exception string } }
	_ = json.Unmarshal(r.body, &body)
	return body.RemoteException.Exception
}

func (c *cluster) send(t testing.TB, method, url string, body []byte, header ...string) response {
	t.Helper()
	req, err := http.NewRequestWithContext(t.Context(), method, url, bytes.NewReader(body))
	must(t, err)
	for pair := range slices.Chunk(header, 2) {
		req.Header.Set(pair[0], pair[1])
	}
	resp, err := c.http.Do(req)
	must(t, err)
	defer func() { _ = resp.Body.Close() }()
	got, err := io.ReadAll(resp.Body)
	must(t, err)
	return response{resp.StatusCode, resp.Header, got}
}

// ask sends a request such as "GET OPEN&offset=1" to the first namenode.
func (c *cluster) ask(t testing.TB, request, path string) response {
	t.Helper()
	method, query, _ := strings.Cut(request, " ")
	return c.send(t, method, url(c.namenodes[0].HTTPAddr(), path, query), nil)
}

// redirect returns where a request is sent on to.
func (c *cluster) redirect(t testing.TB, request, path string) string {
	t.Helper()
	r := c.ask(t, request, path)
	if r.status != http.StatusTemporaryRedirect {
		t.Fatalf("%s %s: %d %s", request, path, r.status, r.body)
	}
	return r.header.Get("Location")
}

// follow is ask, and takes body to wherever that redirects.
func (c *cluster) follow(t testing.TB, request, path string, body []byte) response {
	t.Helper()
	r := c.ask(t, request, path)
	if r.status == http.StatusTemporaryRedirect {
		r = c.send(t, strings.Fields(request)[0], r.header.Get("Location"), body)
	}
	return r
}

// do is follow for a request that must succeed. It returns the body.
func (c *cluster) do(t testing.TB, request, path string, body []byte) []byte {
	t.Helper()
	r := c.follow(t, request, path, body)
	if r.status != http.StatusOK && r.status != http.StatusCreated {
		t.Fatalf("%s %s: %d %s", request, path, r.status, r.body)
	}
	return r.body
}

func (c *cluster) wantFile(t *testing.T, path, query string, content []byte) {
	t.Helper()
	if got := c.do(t, "GET OPEN"+query, path, nil); !bytes.Equal(got, content) {
		t.Errorf("%s%s: got %d bytes that differ from the %d that were written", path, query, len(got), len(content))
	}
}

func decode[T any](t *testing.T, body []byte) (v T) {
	t.Helper()
	must(t, json.Unmarshal(body, &v))
	return v
}
