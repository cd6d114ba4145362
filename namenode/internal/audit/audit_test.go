package audit

import (
	"fmt"
	"io"
	"net"
	"os"
	"path/filepath"
	"strings"
	"sync"
	"testing"
	"time"

	logtest "github.com/sirupsen/logrus/hooks/test"

	"herdfs/hadooprpc"
)

var client = &net.TCPAddr{IP: net.ParseIP("10.0.0.7"), Port: 4321}

// A rig is a log in a directory of its own, with a clock.
type rig struct {
	*Log
	t      *testing.T
	path   string
	now    time.Time
	faults *logtest.Hook
}

func open(t *testing.T, s Settings) *rig {
	r := &rig{t: t, path: filepath.Join(t.TempDir(), "audit.log"), now: time.Date(2026, 3, 2, 9, 15, 4, 127e6, time.UTC)}
	log, faults := logtest.NewNullLogger()
	s.File, r.faults = r.path, faults
	var err error
	r.Log, err = Open(s, func() time.Time { return r.now }, log)
	r.must(err)
	t.Cleanup(func() { r.must(r.Close()) })
	return r
}

func (r *rig) must(err error) {
	r.t.Helper()
	if err != nil {
		r.t.Fatal(err)
	}
}

func (r *rig) note(cmd string) {
	r.Record(&hadooprpc.Call{User: "ann", RemoteAddr: client}, Event{Cmd: cmd})
}

func (r *rig) read(suffix string) string {
	text, _ := os.ReadFile(r.path + suffix)
	return string(text)
}

// commands returns those in the files with some suffixes.
func (r *rig) commands(suffixes ...string) (all string) {
	for _, suffix := range suffixes {
		for line := range strings.Lines(r.read(suffix)) {
			all += strings.TrimPrefix(strings.Split(line, "\t")[3], "cmd=")
		}
		all += "|"
	}
	return all
}

func TestNoNameForgesALineOrAField(t *testing.T) {
	const name, escaped = "a\tip=b\r\n\\\"\x00\x7f\u0085é😀\xff c", `a\tip=b\r\n\\\"\u0000\u007F\u0085\u00E9\uD83D\uDE00\uFFFD c`
	r := open(t, Settings{Contexts: Contexts{MaxText: 128, MaxSignature: 40}})
	r.Record(
		&hadooprpc.Call{User: name, RealUser: name, RemoteAddr: client, CallerContext: name, CallerSignature: name},
		Event{Allowed: true, Cmd: name, Src: name, Dst: name, Owner: name, Group: name, Mode: 0o1751},
	)
	want := strings.NewReplacer("#", escaped, "%", strings.ReplaceAll(escaped, " ", `\u0020`)).Replace(
		"2026-03-02 09:15:04,127 INFO FSNamesystem.audit: allowed=true\tugi=% (auth:PROXY) via % (auth:SIMPLE)\tip=/10.0.0.7\t" +
			"cmd=#\tsrc=#\tdst=#\tperm=#:#:rwxr-x--t\tproto=rpc\tcallerContext=#:#\n")
	if got := r.read(""); got != want {
		t.Errorf(" got: %s\nwant: %s", got, want)
	}
	if r.note(strings.Repeat("x", 1<<20)); len(r.read("")) > 2*maxField {
		t.Error("a long value is not cut")
	}
}

func TestOptionalFields(t *testing.T) {
	call := &hadooprpc.Call{User: "ann", Auth: hadooprpc.AuthToken, TokenID: []byte("abc"), RemoteAddr: client, CallerContext: "job_1", CallerSignature: "sig"}
	for want, s := range map[string]Settings{
		"proto=rpc": {},
		"trackingId=900150983cd24fb0d6963f7d28e17f72\tproto=rpc": {TrackTokens: true},
		"proto=rpc\tcallerContext=job":                           {Contexts: Contexts{MaxText: 3, MaxSignature: 2}},
		"proto=rpc\tcallerContext=job_1,clientPort:4321:sig":     {Contexts: Contexts{MaxText: 128, MaxSignature: 3, WithPort: true, Separator: ","}},
	} {
		r := open(t, s)
		r.Record(call, Event{Cmd: "open"})
		if got := r.read(""); !strings.HasSuffix(got, "\tperm=null\t"+want+"\n") {
			t.Errorf("got %q, want it to end with %q", got, want)
		}
	}
}

func TestALineSaysHowTheCallCame(t *testing.T) {
	r := open(t, Settings{})
	r.Record(&hadooprpc.Call{User: "ann", RemoteAddr: client, Via: "webhdfs"}, Event{Cmd: "open"})
	if got := r.read(""); !strings.HasSuffix(got, "\tproto=webhdfs\n") {
		t.Errorf("got %q", got)
	}
}

func TestAFullFileIsSetAside(t *testing.T) {
	r := open(t, Settings{MaxSize: 300, Backups: 2}) // room for two lines
	for cmd := range 7 {
		r.note(fmt.Sprint(cmd))
	}
	if got := r.commands(".3", ".2", ".1", ""); got != "|23|45|6|" {
		t.Errorf("the files have %s", got)
	}
}

func TestRotationLosesNoLine(t *testing.T) {
	r := open(t, Settings{MaxSize: 3000, Backups: 10})
	var writers sync.WaitGroup
	for range 8 {
		writers.Go(func() {
			for range 10 {
				r.note("x")
			}
		})
	}
	writers.Wait()
	if got := strings.Count(r.commands("", ".1", ".2", ".3", ".4"), "x"); got != 80 {
		t.Errorf("the files have %d lines", got)
	}
}

func TestAFileThatIsMovedAwayIsMadeAgain(t *testing.T) {
	r := open(t, Settings{})
	r.note("a")
	r.must(os.Rename(r.path, r.path+".old"))
	r.note("b")
	r.now = r.now.Add(checkInterval)
	r.note("c")
	if got := r.commands(".old", ""); got != "ab|c|" {
		t.Errorf("the files have %s", got)
	}
}

func TestAFileThatCannotBeRotatedGrows(t *testing.T) {
	r := open(t, Settings{MaxSize: 1, Backups: 1})
	r.must(os.MkdirAll(r.path+".1/in the way", 0o700))
	for _, cmd := range []string{"a", "b", "c"} {
		r.note(cmd)
	}
	if got := r.commands(""); got != "abc|" || len(r.faults.Entries) != 1 {
		t.Errorf("the file has %s, after %d faults", got, len(r.faults.Entries))
	}
}

type fullDisk struct{ io.Closer }

func (fullDisk) Write([]byte) (int, error) { return 0, io.ErrShortWrite }

func TestLostLinesAreCounted(t *testing.T) {
	r := open(t, Settings{})
	working := r.out
	r.out = fullDisk{}
	r.note("a")
	r.note("b")
	r.out = working
	r.note("c")
	if entries := r.faults.AllEntries(); len(entries) != 2 || entries[1].Data["unrecorded"] != int64(2) || r.commands("") != "c|" {
		t.Errorf("the faults are %v, and the file has %s", entries, r.commands(""))
	}
}
