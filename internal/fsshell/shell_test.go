package fsshell_test

import (
	"context"
	"errors"
	"flag"
	"fmt"
	"io"
	"io/fs"
	"net"
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"testing"
	"testing/iotest"

	"go.uber.org/goleak"

	"herdfs/devcluster"
	"herdfs/hadooprpc"
	"herdfs/internal/config"
	"herdfs/internal/fsshell"
	"herdfs/internal/hdfspb"
	"herdfs/internal/script"
)

var rewrite = flag.Bool("rewrite", false, "write what the commands print into the scripts in testdata")

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// A fixture is a cluster on which alice may write anywhere, and a current
// directory of sample files.
type fixture struct {
	t    *testing.T
	addr string
	dir  string // the cluster's
}

func newFixture(t *testing.T, settings map[string]string) fixture {
	dir := t.TempDir()
	c, err := devcluster.Start(t.Context(), devcluster.Options{Dir: dir, Datanodes: 1, Settings: settings})
	must(t, err)
	t.Cleanup(func() { must(t, c.Close()) })
	t.Chdir(t.TempDir())
	must(t, os.MkdirAll("tree/sub", 0o755))
	for name, text := range map[string]string{"one": "1\n", "two": "22\n", "tree/a": "a\n", "tree/empty": "", "tree/sub/[b]": "b\n"} {
		must(t, os.WriteFile(name, []byte(text), 0o644))
	}
	f := fixture{t, c.Addr(), dir}
	f.want(f.run(t.Context(), fsshell.Env{User: config.UserName()}, "chown", "alice", "/"), "")
	return f
}

// run returns all that a command prints and, unless it is 0, its exit code.
func (f fixture) run(ctx context.Context, env fsshell.Env, args ...string) string {
	var out strings.Builder
	if env.Stderr = &out; env.Stdout == nil {
		env.Stdout = &out
	}
	if env.User == "" {
		env.User = "alice"
	}
	if code := fsshell.Run(ctx, env, append([]string{"-D", "fs.defaultFS=hdfs://" + f.addr}, args...)); code != 0 {
		fmt.Fprintf(&out, "[exit %d]\n", code)
	}
	return out.String()
}

func (f fixture) fs(args ...string) string { return f.run(f.t.Context(), fsshell.Env{}, args...) }

func (f fixture) want(got, want string) {
	f.t.Helper()
	if got != want {
		f.t.Errorf("got\n%s\nwant\n%s", got, want)
	}
}

// localTree describes the files below dir, a line each.
func localTree(t *testing.T, dir string) (text string) {
	must(t, filepath.WalkDir(dir, func(path string, d fs.DirEntry, err error) error {
		if err == nil && d.Type().IsRegular() {
			var content []byte
			content, err = os.ReadFile(path)
			text += fmt.Sprintf("%s %q\n", path, content)
		}
		return err
	}))
	return text
}

var (
	listedTime = regexp.MustCompile(`\d{4}-\d\d-\d\d \d\d:\d\d`)
	trashStamp = regexp.MustCompile(`\d{13}`)
)

// TestScripts runs the files in testdata. In them "$ ARGS" runs a command as
// alice, "$ as USER ARGS" as another user, and "$ local DIR" shows local files.
// What follows each is its output. The compat tests compare with Hadoop's shell.
func TestScripts(t *testing.T) {
	for name, settings := range map[string]map[string]string{
		"copy": nil, "list": nil, "change": nil, "usage": nil, "trash": {"fs.trash.interval": "60"},
	} {
		t.Run(name, func(t *testing.T) {
			file, err := filepath.Abs(filepath.Join("testdata", name))
			must(t, err)
			text, err := os.ReadFile(file)
			must(t, err)
			f := newFixture(t, settings)
			var got strings.Builder
			for line := range strings.Lines(string(text)) {
				if command, ok := strings.CutPrefix(line, "$"); ok {
					got.WriteString(line + f.step(command))
				} else if strings.HasPrefix(line, "#") {
					got.WriteString(line)
				}
			}
			if *rewrite {
				must(t, os.WriteFile(file, []byte(got.String()), 0o644))
			}
			f.want(got.String(), string(text))
		})
	}
}

func TestClusterLinks(t *testing.T) {
	f := newFixture(t, nil)
	f.want(f.fs("put", "tree", "/"), "")
	script.NewSession(t, f.addr).Run("symlink /link /tree as=alice")
	for _, step := range [][2]string{
		{"ls /link", "lrwxrwxrwx   0 alice supergroup          0 TIME /link -> /tree\n"},
		{"cat /link/a", "cat: `/link/a': a symbolic link leads to `/tree/a', and links are not followed\n[exit 1]\n"},
		{"get /link out", "get: `/link': a symbolic link leads to `/tree', and links are not followed\n[exit 1]\n"},
		{"mv /link /moved", ""},
		{"rm -r /moved", "Deleted /moved\n"},
		{"ls /", "Found 1 items\ndrwxr-xr-x   - alice supergroup          0 TIME /tree\n"},
		{"cat /tree/a", "a\n"},
	} {
		f.want(listedTime.ReplaceAllString(f.fs(strings.Fields(step[0])...), "TIME"), step[1])
	}
}

func (f fixture) step(command string) string {
	args := strings.Fields(strings.ReplaceAll(command, "ADDR", f.addr))
	var env fsshell.Env
	switch {
	case len(args) == 0:
	case args[0] == "local":
		return localTree(f.t, args[1])
	case args[0] == "as":
		env.User, args = strings.Replace(args[1], "superuser", config.UserName(), 1), args[2:]
	}
	out := strings.ReplaceAll(f.run(f.t.Context(), env, args...), f.addr, "ADDR")
	return trashStamp.ReplaceAllString(listedTime.ReplaceAllString(out, "TIME"), "STAMP")
}

// A hook is a reader that is empty, and calls a function when it is reached.
type hook func()

func (h hook) Read([]byte) (int, error) {
	h()
	return 0, io.EOF
}

// putUntil puts a megabyte, and then whatever rest gives.
func (f fixture) putUntil(ctx context.Context, rest io.Reader, args ...string) string {
	stdin := io.MultiReader(strings.NewReader(strings.Repeat("x", 1<<20)), rest)
	return f.run(ctx, fsshell.Env{Stdin: stdin}, append([]string{"put", "-"}, args...)...)
}

func TestFailedPutLeavesNothing(t *testing.T) {
	f := newFixture(t, nil)
	f.want(f.fs("put", "one", "/f"), "")
	f.want(f.putUntil(t.Context(), iotest.ErrReader(errors.New("bad disk")), "-f", "/f"), "put: `-': bad disk\n[exit 1]\n")
	f.want(f.fs("du", "/")+f.fs("cat", "/f"), "2  2  /f\n1\n")
}

func TestInterruptedPutLeavesNothing(t *testing.T) {
	f := newFixture(t, nil)
	ctx, interrupt := context.WithCancel(t.Context())
	defer interrupt()
	stalled := hook(func() {
		for !strings.Contains(f.fs("ls", "/"), "._COPYING_") && t.Context().Err() == nil {
			continue
		}
		interrupt()
		<-t.Context().Done()
	})
	f.want(f.run(ctx, fsshell.Env{Stdin: stalled}, "put", "-", "/f"), "put: interrupted\n[exit 1]\n")
	f.want(f.fs("ls", "/"), "")
}

func TestPutKeepsAFileMadeMeanwhile(t *testing.T) {
	f := newFixture(t, nil)
	rival := hook(func() { f.want(f.fs("put", "one", "/f"), "") })
	f.want(f.putUntil(t.Context(), rival, "/f"), "put: `/f': File exists\n[exit 1]\n")
	f.want(f.fs("du", "/"), "2  2  /f\n")
}

func TestFileOfSeveralBlocks(t *testing.T) {
	f := newFixture(t, nil)
	f.want(f.putUntil(t.Context(), strings.NewReader("end"), "-D", "dfs.blocksize=1m", "/f"), "")
	if f.fs("cat", "/f") != strings.Repeat("x", 1<<20)+"end" {
		t.Error("the file came back changed")
	}
}

func TestLinks(t *testing.T) {
	f := newFixture(t, nil)
	must(t, errors.Join(os.Symlink("../one", "tree/link"), os.Symlink("..", "tree/sub/up"), os.Symlink("nowhere", "tree/broken")))
	f.want(f.fs("put", "tree", "/"),
		"put: `tree/broken': No such file or directory\nput: `tree/sub/up': a link back to a directory above it\n[exit 1]\n")
	f.want(f.fs("cat", "/tree/link"), "1\n")

	// Links that are already in the target are not written through.
	must(t, errors.Join(os.MkdirAll("out/tree", 0o755), os.Mkdir("elsewhere", 0o755),
		os.Symlink("../../elsewhere", "out/tree/sub"), os.Symlink("../../two", "out/tree/a")))
	f.want(f.fs("get", "-f", "/tree", "out"), "get: `out/tree/sub': Is not a directory\n[exit 1]\n")
	f.want(localTree(t, "elsewhere")+localTree(t, "two")+localTree(t, "out/tree/a"), "two \"22\\n\"\nout/tree/a \"a\\n\"\n")
}

func TestControlCharactersAreEscapedOnATerminal(t *testing.T) {
	f := newFixture(t, nil)
	const name = "/é\n\x1bc"
	f.want(f.fs("put", "one", name), "")
	f.want(f.fs("du", "/"), "2  2  "+name+"\n")
	f.want(f.run(t.Context(), fsshell.Env{StdoutIsTerminal: true}, "du", "/"), `2  2  /é\n\x1bc`+"\n")
	f.want(f.fs("mkdir", name), "mkdir: `"+`/é\n\x1bc`+"': Is not a directory\n[exit 1]\n")
}

func TestFailureToPrintIsAnError(t *testing.T) {
	f := newFixture(t, nil)
	r, w := io.Pipe()
	must(t, r.CloseWithError(errors.New("disk full")))
	f.want(f.run(t.Context(), fsshell.Env{Stdout: w}, "ls", "-d", "/"), "ls: disk full\n[exit 1]\n")
}

func TestEmptyArgumentIsNotHome(t *testing.T) {
	f := newFixture(t, nil)
	if got := f.fs("rm", "-r", ""); !strings.HasPrefix(got, "rm: an argument is empty\n") {
		t.Errorf("got %q", got)
	}
}

func TestDf(t *testing.T) {
	f := newFixture(t, nil)
	want := regexp.MustCompile(`^Filesystem +Size +Used +Available +Use%\nhdfs://` + f.addr + ` +[1-9]\d* +\d+ +[1-9]\d* +\d+%\n$`)
	if got := f.fs("df"); !want.MatchString(got) {
		t.Errorf("got\n%s", got)
	}
}

// mockNamenode serves whatever register adds, and returns its address.
func mockNamenode(t *testing.T, register func(*hadooprpc.Protocol)) string {
	l, err := net.Listen("tcp", "127.0.0.1:0")
	must(t, err)
	return mockNamenodeOn(t, l, register)
}

func mockNamenodeOn(t *testing.T, l net.Listener, register func(*hadooprpc.Protocol)) string {
	server := hadooprpc.NewServer(hadooprpc.ServerOptions{})
	register(server.Protocol(hdfspb.ClientProtocol, 1))
	served := make(chan error)
	go func() { served <- server.Serve(l) }()
	t.Cleanup(func() { must(t, errors.Join(server.Shutdown(context.WithoutCancel(t.Context())), <-served)) })
	return l.Addr().String()
}

func answer[Req, Resp any](resp *Resp, err error) func(context.Context, *hadooprpc.Call, *Req) (*Resp, error) {
	return func(context.Context, *hadooprpc.Call, *Req) (*Resp, error) { return resp, err }
}

func TestListedNameCannotLeaveTheTarget(t *testing.T) {
	status := func(kind hdfspb.HdfsFileStatus_FileType, name string) *hdfspb.HdfsFileStatus {
		return &hdfspb.HdfsFileStatus{
			FileType: &kind, Path: []byte(name), Length: new(uint64(0)), Permission: &hdfspb.FsPermission{Perm: new(uint32(0o755))},
			Owner: new("o"), Group: new("g"), ModificationTime: new(uint64(0)), AccessTime: new(uint64(0)),
		}
	}
	for _, name := range []string{"..", "../escaped", "/escaped", ".", ""} {
		f := fixture{t: t, addr: mockNamenode(t, func(p *hadooprpc.Protocol) {
			hadooprpc.Handle(p, "getFileInfo", answer[hdfspb.GetFileInfoRequest](
				&hdfspb.GetFileInfoResponse{Fs: status(hdfspb.HdfsFileStatus_IS_DIR, "")}, nil))
			hadooprpc.Handle(p, "getListing", answer[hdfspb.GetListingRequest](&hdfspb.GetListingResponse{DirList: &hdfspb.DirectoryListing{
				PartialListing: []*hdfspb.HdfsFileStatus{status(hdfspb.HdfsFileStatus_IS_FILE, name)}, RemainingEntries: new(uint32(0)),
			}}, nil))
		})}
		dir := t.TempDir()
		f.want(f.fs("get", "/d", dir+"/target"), fmt.Sprintf("get: `/d': the namenode listed the invalid name %q\n[exit 1]\n", name))
		f.want(localTree(t, dir), "")
	}
}

func TestRottenBytesAreNeverShown(t *testing.T) {
	f := newFixture(t, map[string]string{"dfs.datanode.scan.period.hours": "-1"})
	content := strings.Repeat("sound ", 30_000)
	must(t, os.WriteFile("large", []byte(content), 0o644))
	f.want(f.fs("put", "large", "/large"), "")
	must(t, filepath.WalkDir(f.dir, func(path string, entry fs.DirEntry, err error) error {
		if err == nil && strings.HasPrefix(entry.Name(), "blk_") && filepath.Ext(path) == "" {
			err = os.WriteFile(path, []byte(content[:100_000]+"ROTTEN"+content[100_006:]), 0o644)
		}
		return err
	}))
	got := f.fs("cat", "/large")
	if strings.Contains(got, "ROTTEN") || !strings.Contains(got, "found its replica corrupt") || !strings.HasSuffix(got, "[exit 1]\n") {
		t.Errorf("got %d bytes that end with %q", len(got), got[max(0, len(got)-200):])
	}
}
