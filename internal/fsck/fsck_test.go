package fsck

import (
	"context"
	"encoding/json"
	"errors"
	"io"
	"strings"
	"testing"
	"time"

	"google.golang.org/protobuf/encoding/prototext"
	"google.golang.org/protobuf/proto"

	"herdfs/hadooprpc"
)

// answering returns a checker whose namenode gives the same answer to each call of a method.
func answering(answers map[string]string) *Checker {
	return &Checker{
		User: "ann", From: "/10.0.0.9", Now: func() time.Time { return time.Date(2030, 1, 2, 3, 4, 5, 0, time.UTC) },
		Call: func(_ context.Context, method string, _, resp proto.Message) error {
			if answer, known := answers[method]; known {
				return prototext.Unmarshal([]byte(answer), resp)
			}
			return &hadooprpc.Error{Class: hadooprpc.IOException, Message: "no " + method}
		},
	}
}

// leaving is a file whose replicas are on datanodes that are late or leaving.
const leaving = `{path: "/f" kind: FILE length: 9 replication: 5 policy: "WARM" blocks {id: 7 stamp: 8 length: 9
	replicas {address: "a:1" host: "a" rack: "/r1" storage: "DS-1" storage_type: ARCHIVE admin_state: DECOMMISSIONED}
	replicas {address: "b:1" host: "b" rack: "/r2" storage: "DS-2" storage_type: DISK stale_node: true}
	replicas {address: "c:1" host: "c" rack: "/r2" storage: "DS-3" storage_type: ARCHIVE admin_state: ENTERING_MAINTENANCE}}}`

var sample = map[string]string{
	"checkFiles": `pool_id: "BP" entries ` + leaving,
	"checkBlock": `file ` + leaving,
	"getStoragePolicies": `policies {policy_id: 2 name: "COLD" creation_policy {storage_types: ARCHIVE}}
		policies {policy_id: 5 name: "WARM" creation_policy {storage_types: [DISK, ARCHIVE]}}`,
	"checkTables": `rows: 3 faults: "bad\nrow" unsettled: "busy row"`,
}

func TestWording(t *testing.T) {
	for _, test := range []struct {
		opts   Options
		status Status
		want   []string
	}{
		{Options{Files: true, Blocks: true, Racks: true, ReplicaDetails: true, UpgradeDomains: true}, Healthy, []string{
			"FSCK started by ann from /10.0.0.9 for path /f at Wed Jan 02 03:04:05 UTC 2030\n\n/f 9 bytes, replicated: replication=5, 1 block(s): " +
				" Under replicated BP:blk_7_8. Target Replicas is 5 but found 1 live replica(s), 1 decommissioned replica(s), 0 decommissioning replica(s).\n" +
				"0. BP:blk_7_8 len=9 Live_repl=1  [/r1/a:1(ud=undefined)(DECOMMISSIONED), /r2/b:1(ud=undefined)(STALE_NODE), /r2/c:1(ud=undefined)(LIVE)]\n\n",
			" Missing replicas:\t\t2 (40.0 %)\n DecommissionedReplicas:\t1\n EnteringMaintenanceReplicas:\t1\n Blocks queued",
		}},
		{Options{Files: true, Blocks: true, ReplicaDetails: true, Maintenance: true}, Healthy, []string{
			"0 decommissioning replica(s)1, entering maintenance replica(s) and 0 in maintenance replica(s).\n",
			"DatanodeInfoWithStorage[c:1,DS-3,ARCHIVE](ENTERING MAINTENANCE)]\n",
		}},
		{Options{StoragePolicies: true}, Healthy, []string{"\nDISK:1,ARCHIVE:2(WARM)             1             100.0000%\n\nAll blocks satisfy"}},
		{Options{BlockIDs: []string{"blk_7_8.meta"}}, Healthy, []string{"a/r1 is DECOMMISSIONED\n", "b/r2 is STALE\n", "c/r2 is HEALTHY\n"}},
		{Options{BlockIDs: []string{"blk_7"}, Maintenance: true}, EnteringMaintenance, []string{"No. of entering maintenance Replica: 1\n"}},
		{Options{Tables: new(true)}, Corrupt, []string{"\nCORRUPT table: bad\\nrow\nUNCHECKED table: busy row\nStatus: CORRUPT", "Rows left unchecked:\t\t1\n"}},
		{Options{ListCorrupt: true}, Failed, []string{"milliseconds\nno getFileInfo\n\n\nFsck on path '/f' FAILED"}},
	} {
		var out strings.Builder
		test.opts.Path = "/f"
		if status, err := answering(sample).Run(t.Context(), test.opts, &out); status != test.status || (err != nil) != (status == Failed) {
			t.Errorf("%+v: got %s and %v, want %s", test.opts, status, err, test.status)
		}
		for _, want := range test.want {
			if !strings.Contains(out.String(), want) {
				t.Errorf("want %q in\n%s", want, &out)
			}
		}

		out.Reset()
		test.opts.JSON = true
		_, _ = answering(sample).Run(t.Context(), test.opts, &out)
		var report Report
		if err := json.Unmarshal([]byte(out.String()), &report); err != nil || report.Status != test.status || (report.Error != "") != (test.status == Failed) {
			t.Errorf("%v in\n%s", err, &out)
		}
	}
}

func TestAFileIsDeletedOnlyOnceItsRemainsAreSafe(t *testing.T) {
	var out strings.Builder
	status, _ := answering(map[string]string{
		"checkFiles":  `entries {path: "/f" kind: FILE replication: 1 blocks {id: 1 length: 1} blocks {id: 2 length: 1 replicas {}}}`,
		"getFileInfo": "", "mkdirs": "result: true", "deleteLostFile": "result: true",
	}).Run(t.Context(), Options{Path: "/f", Move: true, Delete: true, JSON: true}, &out)
	var report Report
	if err := json.Unmarshal([]byte(out.String()), &report); err != nil {
		t.Fatal(err)
	}
	if e := report.Entries[0]; status != Failed || e.Deleted || e.Kept != "cannot copy its remains: no create" {
		t.Errorf("got %s and %+v", status, e)
	}
}

// A fickleReader reads some pages of a report, and then goes.
type fickleReader struct {
	pages int
	leave func() error
}

func (f *fickleReader) Write(p []byte) (int, error) {
	if f.pages--; f.pages < 0 {
		return len(p), f.leave()
	}
	return len(p), nil
}

func TestAnEndlessCheckStreamsAndStopsWithItsReader(t *testing.T) {
	endless := answering(map[string]string{"checkFiles": `entries {path: "/d" kind: DIRECTORY} next: "/d"`})
	ctx, cancel := context.WithCancel(t.Context())
	defer cancel()
	for _, test := range []struct {
		leave func() error
		want  error
	}{
		{func() error { return io.ErrClosedPipe }, io.ErrClosedPipe},
		{func() error { cancel(); return nil }, context.Canceled},
	} {
		if status, err := endless.Run(ctx, Options{Files: true}, &fickleReader{3, test.leave}); status != Failed || !errors.Is(err, test.want) {
			t.Errorf("got %s and %v, want %v", status, err, test.want)
		}
	}
}

func TestJavaFloat(t *testing.T) {
	for f, want := range map[float32]string{0: "0.0", 100: "100.0", 100.0 / 3: "33.333332", 0.001: "0.001", 0.0001: "1.0E-4", 0.00025: "2.5E-4", 1e7: "1.0E7"} {
		if got := javaFloat(f); got != want {
			t.Errorf("got %s, want %s", got, want)
		}
	}
}
