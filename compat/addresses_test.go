//go:build compat

package compat_test

import (
	"fmt"
	"path/filepath"
	"testing"

	"herdfs/internal/clitest"
	"herdfs/internal/porttest"
)

// TestAddresses has Hadoop's client use a cluster whose ports are mapped, with the
// configuration that the cluster has written.
func TestAddresses(t *testing.T) {
	const rpc, http, transfer, ipc = 0, 1, 2, 3
	ports, dir := porttest.New(t, 6), t.TempDir()
	clitest.Start(t, herdfs(t, "dev", "--dir", dir, "--datanodes", "1", "-D", "dfs.permissions.enabled=false",
		"--rpc-addr", ports.Inside(rpc), "--http-addr", ports.Inside(http), "--datanode-port", fmt.Sprint(porttest.First+transfer),
		"--advertised-addr", ports.Outside(rpc), "-D", "herdfs.smallfiles.grace=0")).Ready()
	java := startJVM(t, filepath.Join(dir, "conf"))
	writer, reader := java.newClient(t), java.newClient(t)

	content := randomBytes("mapped", 100_000)
	must(t, writer.create("/big", 1))
	must(t, writer.write(content, "hflush"))
	must(t, reader.expect(string(content), "read", "/big")) // The datanode is asked for its length.
	must(t, reader.expect(ports.Outside(transfer), "open", "/big"))
	must(t, writer.expect("", "close"))
	for _, port := range []int{rpc, transfer, ipc} {
		if !ports.Used(port) {
			t.Errorf("the client never came to %s", ports.Outside(port))
		}
	}

	must(t, writer.create("/small", 1))
	must(t, writer.finish([]byte("small")))
	clitest.Eventually(t, func() error { return reader.expect(ports.Outside(rpc), "open", "/small") })
	must(t, reader.expect("small", "readOn"))
}
