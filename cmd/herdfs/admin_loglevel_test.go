package main

import (
	"fmt"
	"net/http"
	"net/http/httptest"
	"os/exec"
	"strings"
	"testing"

	"herdfs/devcluster"
	"herdfs/internal/admin"
	"herdfs/internal/clitest"
	"herdfs/internal/security"
	"herdfs/internal/security/securetest"
	"herdfs/internal/web/webtest"
)

func TestAdminLogLevel(t *testing.T) {
	t.Parallel()
	dev := clitest.Start(t, herdfs(t, "dev", "--dir", t.TempDir(), "--rpc-addr", "127.0.0.1:0", "--namenodes", "2", "--datanodes", "1",
		"-Dhadoop.security.authorization=true"))
	addr := dev.Ready()
	command := func(line string) *exec.Cmd {
		return herdfs(t, append([]string{"admin", "log-level"}, strings.Fields(line)...)...)
	}
	levels := func(line string) admin.LogLevels {
		return decoded[admin.LogLevels](t, succeeds(t, command("--json "+line)))
	}

	clitest.Eventually(t, func() error {
		if got := levels("--fs " + addr); len(got) != 2 || got[0].Level != "info" || got[0].URL == got[1].URL {
			return fmt.Errorf("want two namenodes at info, not %+v", got)
		}
		return nil
	})
	wantOutput(t, succeeds(t, command("WARNING --fs "+addr)), "SERVER URL LEVEL", addr+" http://", " warn")
	datanodes := levels("error --datanodes --fs " + addr)
	if len(datanodes) != 1 || datanodes[0].Level != "error" {
		t.Fatalf("want one datanode at error, not %+v", datanodes)
	}
	url := datanodes[0].URL

	asBob := command("debug --fs " + addr)
	asBob.Env = append(asBob.Env, envUser+"=bob")
	if r := clitest.Run(t, asBob); r.Code != 1 || strings.Count(r.Stdout, "unknown") != 2 || strings.Count(r.Stderr, "bob") != 2 {
		t.Errorf("want bob refused by each namenode, not %+v", r)
	}
	for _, server := range []string{url, strings.TrimPrefix(url, "http://")} {
		wantOutput(t, succeeds(t, command("--server "+server)), url+" error")
	}

	other := httptest.NewServer(http.HandlerFunc(func(http.ResponseWriter, *http.Request) {}))
	defer other.Close()
	r := clitest.Run(t, command("--server "+other.URL))
	if wantOutput(t, r.Stderr, "is not the HTTP port of a namenode or a datanode"); r.Code != 1 {
		t.Errorf("exit code %d, want 1", r.Code)
	}
	for line, want := range map[string]string{
		"off --fs " + addr:              `log level "off": want debug, info, warn or error`,
		"--server=":                     "want host:port",
		"--server " + url + "/logLevel": "want host:port",
		"--server hdfs://" + addr:       "want host:port",
		"--datanodes --server " + url:   "none of the others can be",
	} {
		fails(t, command(line), want)
	}
}

func TestAdminLogLevelUnderKerberos(t *testing.T) {
	t.Parallel()
	site := webtest.NewSite(t)
	cluster, err := devcluster.Start(t.Context(), devcluster.Options{Dir: t.TempDir(), Datanodes: 1, Settings: site.Settings})
	must(t, err)
	t.Cleanup(func() { must(t, cluster.Close()) })
	as := func(user, line string) *exec.Cmd {
		cmd := herdfs(t, append([]string{"admin", "log-level", "--conf", cluster.ConfDir()}, strings.Fields(line)...)...)
		for key, value := range site.Authority.Settings() {
			cmd.Args = append(cmd.Args, "-D"+key+"="+value)
		}
		cmd.Env = append(cmd.Env, "KRB5CCNAME=FILE:"+site.Cache(user))
		return cmd
	}
	ends(t, as(webtest.Administrator, "warn"), 0, `https://\S+ +warn`)
	ends(t, as(securetest.Superuser, "error --datanodes"), 0, `https://\S+ +error`)
	if r := clitest.Run(t, as("ann", "debug --server "+cluster.HTTPAddr())); r.Code != 1 || !strings.Contains(r.Stderr, security.KeyAdministrators) {
		t.Errorf("want ann refused, not %+v", r)
	}
}
