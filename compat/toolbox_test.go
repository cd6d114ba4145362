//go:build compat

package compat_test

import (
	"bufio"
	"encoding/base64"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"testing"
	"time"

	"herdfs/internal/clitest"
	"herdfs/internal/hadooptest"
)

// A toolbox runs `hdfs dfs`, `dfsadmin`, `haadmin`, `ec`, `groups` and `fsck` in one JVM, a command at a
// time. Each command reads the configuration again.
type toolbox struct {
	user     string
	commands io.Writer
	results  *bufio.Reader
	kill     func() error
	logFile  string
}

// startTools returns a toolbox that acts as the user who runs the test, who is the superuser of a
// cluster without Kerberos. It works in dir, unless that is empty.
func startTools(t *testing.T, confDir, dir string) toolbox {
	t.Helper()
	cmd, err := hadooptest.Java(t.Context(), "hadoop", confDir, slices.Concat(quickStart, []string{javaSource("Tools")})...)
	must(t, err)
	log, err := os.Create(filepath.Join(t.TempDir(), "log"))
	must(t, err)
	cmd.Dir, cmd.Stderr = dir, log
	commands, err := isolated(cmd).StdinPipe()
	must(t, err)
	results, err := cmd.StdoutPipe()
	must(t, err)
	must(t, cmd.Start())
	must(t, log.Close())
	t.Cleanup(func() { _ = cmd.Wait() }) // The end of the test's context has killed it.
	return toolbox{commands: commands, results: bufio.NewReader(results), kill: cmd.Process.Kill, logFile: log.Name()}
}

// as returns the toolbox acting for a user: a name, or under Kerberos a ticket cache.
func (b toolbox) as(user string) toolbox {
	b.user = user
	return b
}

// run runs "hdfs words...".
func (b toolbox) run(t *testing.T, words ...string) clitest.Result {
	t.Helper()
	defer time.AfterFunc(clitest.Patience, func() { _ = b.kill() }).Stop()
	_, err := fmt.Fprintln(b.commands, b.user+"\t"+strings.Join(words, "\t"))
	var line string
	if err == nil {
		line, err = b.results.ReadString('\n')
	}
	if err != nil {
		log, _ := os.ReadFile(b.logFile)
		t.Fatalf("hdfs %q: %v\n%s", words, err, log)
	}
	fields := strings.Split(strings.TrimSpace(line), ",")
	code, err := strconv.Atoi(fields[0])
	must(t, err)
	stdout, err := base64.StdEncoding.DecodeString(fields[1])
	must(t, err)
	stderr, err := base64.StdEncoding.DecodeString(fields[2])
	must(t, err)
	return clitest.Result{Code: code, Stdout: string(stdout), Stderr: string(stderr)}
}

// ok runs a command that must end with 0, and returns its output.
func (b toolbox) ok(t *testing.T, words ...string) string {
	t.Helper()
	r := b.run(t, words...)
	if r.Code != 0 {
		t.Fatalf("hdfs %q ended with %d:\n%s%s", words, r.Code, r.Stdout, r.Stderr)
	}
	return r.Stdout
}

// fails runs a command that must end with code, and print something that pattern matches.
func (b toolbox) fails(t *testing.T, code int, pattern string, words ...string) {
	t.Helper()
	r := b.run(t, words...)
	if output := r.Stdout + r.Stderr; r.Code != code || !regexp.MustCompile(pattern).MatchString(output) {
		t.Errorf("hdfs %q ended with %d, want %d and %q:\n%s", words, r.Code, code, pattern, output)
	}
}

// await repeats a command until it ends with 0 and prints something that pattern matches.
func (b toolbox) await(t *testing.T, pattern string, words ...string) {
	t.Helper()
	want := regexp.MustCompile(pattern)
	clitest.Eventually(t, func() error {
		if r := b.run(t, words...); r.Code != 0 || !want.MatchString(r.Stdout) {
			time.Sleep(200 * time.Millisecond)
			return fmt.Errorf("hdfs %q ended with %d, want %q:\n%s%s", words, r.Code, pattern, r.Stdout, r.Stderr)
		}
		return nil
	})
}
