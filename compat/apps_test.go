//go:build compat

package compat_test

import (
	"bufio"
	"fmt"
	"io"
	"io/fs"
	"os"
	"os/exec"
	"path"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/colinmarc/hdfs/v2"

	"herdfs/internal/clitest"
	"herdfs/internal/config"
	"herdfs/internal/hadooptest"
)

// appHome belongs to [javaUser], as whom the applications run.
const appHome = "/user/" + javaUser

// quickStart suits a JVM that spends most of its life loading classes.
var quickStart = []string{"-XX:TieredStopAtLevel=1", "-XX:+UseSerialGC", "-XX:+UnlockDiagnosticVMOptions", "-XX:-BytecodeVerificationRemote"}

// An app is one of Apache's applications, installed as a client of a cluster.
type app struct {
	cluster
	jars  string       // the name of a class path
	flags []string     // for each of its JVMs
	files *hdfs.Client // the superuser's view of what it does
}

// install gives an application a copy of the cluster's configuration, and
// confines it to loopback.
func (c cluster) install(t *testing.T, jars string, flags ...string) app {
	t.Helper()
	a := app{cluster: c, jars: jars, files: connect(t, c.addr)}
	a.confDir = t.TempDir()
	must(t, os.CopyFS(a.confDir, os.DirFS(c.confDir)))
	a.flags = slices.Concat(loopbackFlags(t), quickStart, flags, []string{"-Djava.io.tmpdir=" + t.TempDir(), "-Duser.home=" + t.TempDir()})

	a.mkdir(t, appHome, "/tmp")
	must(t, a.files.Chmod("/tmp", 0o1777))
	return a
}

// configure writes a file of the application's configuration.
func (a app) configure(t *testing.T, file string, settings map[string]string) {
	t.Helper()
	must(t, config.WriteFile(filepath.Join(a.confDir, file), settings))
}

// loopbackFlags make a JVM listen on loopback only, and know no host but this one.
func loopbackFlags(t *testing.T) []string {
	t.Helper()
	patch, hosts := t.TempDir(), filepath.Join(t.TempDir(), "hosts")
	cmd, err := hadooptest.Java(t.Context(), "loopback", "", "-XX:TieredStopAtLevel=1", javaSource("LoopbackOnly"), patch)
	must(t, err)
	succeed(t, cmd)
	name, err := os.Hostname()
	must(t, err)
	must(t, os.WriteFile(hosts, []byte("127.0.0.1 localhost "+name+"\n"), 0o644))
	return []string{"--patch-module=java.base=" + patch, "-Djdk.net.hosts.file=" + hosts, "-Djava.net.preferIPv4Stack=true"}
}

// opens returns the flags that open packages of the JDK to reflection.
func opens(packages ...string) (flags []string) {
	for _, name := range packages {
		flags = append(flags, "--add-opens=java.base/"+name+"=ALL-UNNAMED")
	}
	return flags
}

// java returns a command that runs a class or a source file as [javaUser].
func (a app) java(t *testing.T, args ...string) *exec.Cmd {
	t.Helper()
	cmd, err := hadooptest.Java(t.Context(), a.jars, a.confDir, slices.Concat(a.flags, args)...)
	must(t, err)
	cmd.Dir = t.TempDir()
	cmd.Env = append(isolated(cmd).Environ(), "HADOOP_USER_NAME="+javaUser, "SPARK_LOCAL_IP=127.0.0.1")
	return cmd
}

// run runs a program, which must succeed, and returns its output.
func (a app) run(t *testing.T, args ...string) string {
	t.Helper()
	r := clitest.Run(t, a.java(t, args...))
	if r.Code != 0 {
		t.Fatalf("%s ended with %d:\n%s", args, r.Code, r.Stderr[max(0, len(r.Stderr)-16<<10):])
	}
	wantNoRefusal(t, r.Stderr)
	return r.Stdout
}

var refusedCall = regexp.MustCompile(`.*(HerdFS does not support|RpcNoSuchMethodException|Unknown method).*`)

// wantNoRefusal fails if an application has logged that it did without a feature.
func wantNoRefusal(t *testing.T, log string) {
	t.Helper()
	if line := refusedCall.FindString(log); line != "" {
		t.Errorf("a call was refused: %s", line)
	}
}

// mkdir makes directories that belong to [javaUser].
func (a app) mkdir(t *testing.T, dirs ...string) {
	t.Helper()
	for _, dir := range dirs {
		must(t, a.files.MkdirAll(dir, 0o755))
		must(t, a.files.Chown(dir, javaUser, ""))
	}
}

// put makes a file that belongs to [javaUser] and appears whole.
func (a app) put(t *testing.T, name string, content []byte) {
	t.Helper()
	local := filepath.Join(t.TempDir(), "staged")
	must(t, os.WriteFile(local, content, 0o644))
	succeed(t, herdfs(t, "fs", "--conf", a.confDir, "put", local, "/staged"))
	must(t, a.files.Chown("/staged", javaUser, ""))
	must(t, a.files.Rename("/staged", name))
}

func (a app) read(t *testing.T, name string) []byte {
	t.Helper()
	content, err := a.files.ReadFile(name)
	must(t, err)
	return content
}

// list returns the names in a directory.
func (a app) list(t *testing.T, dir string) (names []string) {
	t.Helper()
	entries, err := a.files.ReadDir(dir)
	must(t, err)
	for _, e := range entries {
		names = append(names, e.Name())
	}
	return names
}

func (a app) wantNames(t *testing.T, dir string, want ...string) {
	t.Helper()
	if got := a.list(t, dir); !slices.Equal(got, want) {
		t.Errorf("%s holds %q, want %q", dir, got, want)
	}
}

// find returns the files below dir whose names match a pattern.
func (a app) find(t *testing.T, dir, pattern string) []string {
	t.Helper()
	paths, err := a.search(dir, pattern)
	must(t, err)
	return paths
}

// search is [app.find] for a tree that may be changing.
func (a app) search(dir, pattern string) (paths []string, err error) {
	err = a.files.Walk(dir, func(name string, info fs.FileInfo, err error) error {
		if err != nil || info.IsDir() {
			return err
		}
		ok, err := path.Match(pattern, info.Name())
		if ok {
			paths = append(paths, name)
		}
		return err
	})
	return paths, err
}

// wantFormat checks that there are files, and that each starts with magic.
func (a app) wantFormat(t *testing.T, magic string, paths []string) {
	t.Helper()
	if len(paths) == 0 {
		t.Errorf("there are no %s files", magic)
	}
	for _, name := range paths {
		if content := a.read(t, name); !strings.HasPrefix(string(content), magic) {
			t.Errorf("%s starts with %.8q, want %q", name, content, magic)
		}
	}
}

// await waits for a file to appear.
func (a app) await(t *testing.T, name string) {
	t.Helper()
	clitest.Eventually(t, func() error {
		_, err := a.files.Stat(name)
		return err
	})
}

// A step is a subtest that needs what the one before it has left.
type step struct {
	name string
	run  func(*testing.T)
}

// inTurn runs steps until one fails.
func inTurn(t *testing.T, steps ...step) {
	for _, s := range steps {
		if !t.Run(s.name, s.run) {
			return
		}
	}
}

// A console is a program that takes a command on each line of its input. It
// answers on file descriptor 3, which no library prints to, with some lines and
// then a full stop.
type console struct {
	*clitest.Server
	commands io.Writer
	pipe     *os.File
	answers  *bufio.Reader
}

func (a app) startConsole(t *testing.T, args ...string) *console {
	t.Helper()
	cmd := a.java(t, args...)
	commands, err := cmd.StdinPipe()
	must(t, err)
	ours, theirs, err := os.Pipe()
	must(t, err)
	cmd.ExtraFiles = []*os.File{theirs}
	c := &console{clitest.Start(t, cmd), commands, ours, bufio.NewReader(ours)}
	must(t, theirs.Close())
	t.Cleanup(func() {
		wantNoRefusal(t, c.Log())
		must(t, ours.Close())
	})
	return c
}

// ask runs a command, and returns its answer.
func (c *console) ask(command string) (string, error) {
	if err := c.pipe.SetReadDeadline(time.Now().Add(2 * clitest.Patience)); err != nil {
		return "", err
	}
	if _, err := fmt.Fprintln(c.commands, strings.Join(strings.Fields(command), " ")); err != nil {
		return "", fmt.Errorf("send %.200q: %w", command, err)
	}
	var answer strings.Builder
	for {
		line, err := c.answers.ReadString('\n')
		if err != nil {
			return "", fmt.Errorf("no answer to %.200q: %w", command, err)
		}
		if line == ".\n" {
			return answer.String(), nil
		}
		answer.WriteString(line)
	}
}

// want runs a command, which must answer with exactly these lines.
func (c *console) want(t *testing.T, command string, lines ...string) {
	t.Helper()
	answer, err := c.ask(command)
	must(t, err)
	wantLines(t, command, answer, lines...)
}
