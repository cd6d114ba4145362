//go:build compat

package compat_test

import (
	"encoding/json"
	"fmt"
	"net/url"
	"os"
	"os/exec"
	"path"
	"path/filepath"
	"slices"
	"testing"

	"herdfs/internal/config"
	"herdfs/internal/hadooptest"
	"herdfs/internal/web"
)

// TestWebHDFSClients has fsspec, HdfsCLI and curl each write a file, and read those of the others
// and of a client that uses RPC. With two namenodes, they do not all call the same one.
func TestWebHDFSClients(t *testing.T) {
	if *onApache {
		t.Skip("it finds the HTTP ports in what herdfs dev writes")
	}
	source := filepath.Join(hadooptest.Root(), "compat", "python")
	packages := installPackages(t, filepath.Join(source, "webhdfs_requirements.txt"))
	eachCluster(t, func(t *testing.T, c cluster) {
		written, err := config.Load(filepath.Join(c.dataDir, "conf"), nil)
		must(t, err)
		urls, err := web.NamenodeURLs(written.Reader(), "")
		must(t, err)
		root := curlCopier{base: urls[0], query: "&user.name=" + url.QueryEscape(config.UserName())}
		root.call(t, "PUT", "/", "SETPERMISSION&permission=777")

		clients := map[string]copier{"colinmarc": newGoCopier(t, c), "curl": curlCopier{base: urls[0], query: "&user.name=" + javaUser}}
		for i, library := range []string{"HdfsCLI", "fsspec"} {
			namenode, err := url.Parse(urls[i%len(urls)])
			must(t, err)
			run := func(t *testing.T, args ...string) {
				cmd := isolated(exec.Command("python3", append([]string{filepath.Join(source, "webhdfs_files.py"), library, namenode.Host, javaUser}, args...)...))
				cmd.Env = append(cmd.Env, "PYTHONPATH="+packages, "no_proxy=*")
				succeed(t, cmd)
			}
			clients[library] = programCopier(run)
			t.Run(library+" other calls", func(t *testing.T) { run(t, "check", "/"+library) })
		}
		const dir = "/dé jà/a+b=100%25 %"
		root.query = "&user.name=" + javaUser
		root.call(t, "PUT", dir, "MKDIRS")
		shareFiles(t, dir, clients)
		if left := root.list(t, dir); len(left) > 0 {
			t.Errorf("%v are left", left)
		}
	})
}

// curl returns a command that reads no file of settings, and fails on a status of 400 or more.
func curl(args ...string) *exec.Cmd {
	return isolated(exec.Command("curl", append([]string{"--disable", "--noproxy", "*", "--silent", "--show-error", "--fail-with-body", "--globoff"}, args...)...))
}

// A curlCopier runs curl as Hadoop's manual does.
type curlCopier struct {
	// base is the namenode's URL, and query what follows each operation.
	base, query string
	// flags go to each command, and env is added to its environment.
	flags, env []string
}

func (c curlCopier) command(method, name, op string, flags ...string) *exec.Cmd {
	address := c.base + (&url.URL{Path: "/webhdfs/v1" + name}).EscapedPath() + "?op=" + op + c.query
	cmd := curl(slices.Concat(c.flags, flags, []string{"--location", "--request", method, address})...)
	cmd.Env = append(cmd.Env, c.env...)
	return cmd
}

func (c curlCopier) call(t *testing.T, method, name, op string, flags ...string) string {
	t.Helper()
	return succeed(t, c.command(method, name, op, flags...))
}

func (c curlCopier) wantTrue(t *testing.T, method, name, op string) {
	t.Helper()
	var answer struct{ Boolean bool }
	if text := c.call(t, method, name, op); json.Unmarshal([]byte(text), &answer) != nil || !answer.Boolean {
		t.Errorf("%s of %s: %s", op, name, text)
	}
}

type listedFile struct {
	PathSuffix, Owner string
	Length            int
}

func (c curlCopier) list(t *testing.T, dir string) []listedFile {
	t.Helper()
	var listing struct {
		FileStatuses struct{ FileStatus []listedFile }
	}
	must(t, json.Unmarshal([]byte(c.call(t, "GET", dir, "LISTSTATUS")), &listing))
	return listing.FileStatuses.FileStatus
}

func (c curlCopier) put(t *testing.T, target, first, second string) {
	c.call(t, "PUT", target+".partial", "CREATE", "--upload-file", first)
	c.call(t, "POST", target+".partial", "APPEND", "--upload-file", second)
	c.wantTrue(t, "PUT", target+".partial", "RENAME&destination="+url.QueryEscape(target))
}

func (c curlCopier) get(t *testing.T, dir, local string) {
	for _, file := range c.list(t, dir) {
		name, half := path.Join(dir, file.PathSuffix), file.Length/2
		content := c.call(t, "GET", name, fmt.Sprint("OPEN&length=", half)) + c.call(t, "GET", name, fmt.Sprint("OPEN&offset=", half))
		must(t, os.WriteFile(filepath.Join(local, file.PathSuffix), []byte(content), 0o644))
	}
}

func (c curlCopier) remove(t *testing.T, name string) { c.wantTrue(t, "DELETE", name, "DELETE") }
