//go:build compat

package hadooptest_test

import (
	"context"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"herdfs/hadooprpc"
	"herdfs/internal/hadooptest"
	"herdfs/internal/hdfspb"
)

// TestApacheCluster starts Apache's servers, and stores a file with its shell.
func TestApacheCluster(t *testing.T) {
	ctx, cancel := context.WithTimeout(t.Context(), 10*time.Minute)
	defer cancel()
	dir := t.TempDir()
	namenode, err := hadooptest.StartNamenode(ctx, hadooptest.Options{Dir: dir})
	if err != nil {
		t.Fatal(err)
	}
	defer namenode.Stop()
	datanode, err := hadooptest.StartDatanode(ctx, namenode.Addr, hadooptest.Options{Dir: t.TempDir()})
	if err != nil {
		t.Fatal(err)
	}
	defer datanode.Stop()

	client, err := hadooprpc.Dial(ctx, namenode.Addr, hadooprpc.ClientOptions{User: "tester", Protocol: hdfspb.ClientProtocol})
	if err != nil {
		t.Fatal(err)
	}
	defer client.Close()
	for stats := new(hdfspb.GetFsStatsResponse); stats.GetCapacity() == 0; time.Sleep(50 * time.Millisecond) {
		if err := client.Call(ctx, "getFsStats", new(hdfspb.GetFsStatusRequest), stats); err != nil {
			t.Fatalf("waiting for the datanode: %v\n%s", err, datanode.LogTail())
		}
	}

	const text = "some bytes"
	put, err := hadooptest.Shell(ctx, filepath.Join(dir, "conf"), "-put", "-", "/file")
	if err != nil {
		t.Fatal(err)
	}
	put.Stdin = strings.NewReader(text)
	if out, err := put.CombinedOutput(); err != nil {
		t.Fatalf("put: %v\n%s", err, out)
	}
	var info hdfspb.GetFileInfoResponse
	if err := client.Call(ctx, "getFileInfo", &hdfspb.GetFileInfoRequest{Src: new("/file")}, &info); err != nil {
		t.Fatal(err)
	}
	if got := info.GetFs().GetLength(); got != uint64(len(text)) {
		t.Errorf("the file has %d bytes, want %d", got, len(text))
	}
}
