//go:build compat

package compat_test

import (
	"fmt"
	"io"
	"os"
	"slices"
	"strconv"
	"strings"
	"testing"

	"herdfs/hadooprpc"
	"herdfs/internal/clitest"
	"herdfs/internal/config"
	"herdfs/internal/hdfspb"
)

const hbaseRoot = appHome + "/hbase"

var hbaseFlags = append(
	opens("java.lang", "java.lang.reflect", "java.io", "java.nio", "java.util", "java.util.concurrent", "jdk.internal.misc", "jdk.internal.ref", "sun.nio.ch"),
	"-Dorg.apache.hbase.thirdparty.io.netty.tryReflectionSetAccessible=true",
	"-Xmx1g",
)

// TestHBase kills HBase while it takes puts, once with each of its log's
// writers. Started again, it must recover every acknowledged row from the log.
func TestHBase(t *testing.T) {
	eachCluster(t, func(t *testing.T, c cluster) {
		hbase := c.install(t, "hbase", hbaseFlags...)
		server := startHBase(t, hbase, "asyncfs")
		server.want(t, "create")
		server.want(t, "writer", "FanOutOneBlockAsyncDFSOutput")
		rows := killWhileWriting(t, hbase, server, 0)

		server = startHBase(t, hbase, "filesystem")
		rows = wantRecovered(t, server, rows)
		server.want(t, "writer", "HdfsDataOutputStream")
		rows = killWhileWriting(t, hbase, server, rows)

		wantRecovered(t, startHBase(t, hbase, "asyncfs"), rows)
	})
}

// startHBase starts HBase with a kind of log. Nothing but HerdFS holds anything
// from an earlier run: ZooKeeper starts empty.
func startHBase(t *testing.T, hbase app, logProvider string) *console {
	t.Helper()
	conf, err := config.Load(hbase.confDir, nil)
	must(t, err)
	hbase.configure(t, "hbase-site.xml", map[string]string{
		"hbase.rootdir":                  "hdfs://" + conf.Reader().DefaultAuthority() + hbaseRoot,
		"hbase.tmp.dir":                  t.TempDir(),
		"hbase.wal.provider":             logProvider,
		"hbase.master.port":              "0",
		"hbase.regionserver.port":        "0",
		"hbase.master.info.port":         "-1",
		"hbase.regionserver.info.port":   "-1",
		"hbase.master.ipc.address":       "127.0.0.1",
		"hbase.regionserver.ipc.address": "127.0.0.1",
		"hbase.netty.nativetransport":    "false",

		// A roll for size, just before a kill, would leave no row in an open file.
		"hbase.regionserver.hlog.blocksize": fmt.Sprint(128 << 20),

		"hbase.master.start.timeout.localHBaseCluster": fmt.Sprint(clitest.Patience.Milliseconds()),
		"hbase.master.init.timeout.localHBaseCluster":  fmt.Sprint(clitest.Patience.Milliseconds()),
	})
	return hbase.startConsole(t, javaSource("HBaseRows"))
}

// killWhileWriting adds rows to those that the table has, rolling the log half way,
// and kills the server. It returns how many rows have been acknowledged.
func killWhileWriting(t *testing.T, hbase app, server *console, rows int) int {
	t.Helper()
	const table = hbaseRoot + "/data/default/rows"
	flushed := func() (count int) {
		for _, name := range hbase.find(t, table, "*") {
			if strings.Contains(name, "/f/") {
				count++
			}
		}
		return count
	}
	before := flushed()
	const half = 250
	server.want(t, fmt.Sprint("put ", rows, " ", rows+half))
	server.want(t, "roll")
	rows += 2 * half
	server.want(t, fmt.Sprint("write ", rows-half, " ", rows))
	server.Stop(os.Kill)
	if after := flushed(); after != before {
		t.Fatalf("the table went from %d files to %d, so not every new row depends on the log", before, after)
	}
	wantLogLeftOpen(t, hbase)
	rest, err := io.ReadAll(server.answers)
	must(t, err)
	for line := range strings.Lines(string(rest)) {
		rows, err = strconv.Atoi(strings.TrimSpace(line))
		must(t, err)
	}
	return rows
}

// wantLogLeftOpen checks that the rows since the roll are in a file whose lease
// must be recovered.
func wantLogLeftOpen(t *testing.T, hbase app) {
	t.Helper()
	files := hbase.find(t, hbaseRoot+"/WALs", "*[0-9]") // Each ends in its time, but the catalog's in ".meta".
	if len(files) != 2 {
		t.Fatalf("the log is in %q, want one file from before the roll and one from after", files)
	}
	rpc, err := hadooprpc.Dial(t.Context(), hbase.addr, hadooprpc.ClientOptions{User: javaUser, Protocol: hdfspb.ClientProtocol})
	must(t, err)
	defer rpc.Close()
	last, closed := slices.Max(files), new(hdfspb.IsFileClosedResponse)
	must(t, rpc.Call(t.Context(), "isFileClosed", &hdfspb.IsFileClosedRequest{Src: &last}, closed))
	if closed.GetResult() {
		t.Fatalf("%s is closed", last)
	}
}

// wantRecovered checks the table against the rows that were acknowledged, and
// returns how many it has. The put that was under way may have survived too.
func wantRecovered(t *testing.T, server *console, acknowledged int) int {
	t.Helper()
	answer, err := server.ask("count")
	must(t, err)
	rows, err := strconv.Atoi(strings.TrimSpace(answer))
	must(t, err)
	if rows != acknowledged && rows != acknowledged+1 {
		t.Fatalf("%d rows were acknowledged, and %d recovered", acknowledged, rows)
	}
	t.Logf("%d rows were acknowledged, and %d recovered", acknowledged, rows)
	return rows
}
