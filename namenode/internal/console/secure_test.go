package console_test

import (
	"io"
	"net/http"
	"strings"
	"testing"

	"herdfs/devcluster"
	"herdfs/internal/web/webtest"
	"herdfs/namenode/internal/console"
)

func TestOnASecureCluster(t *testing.T) {
	site := webtest.NewSite(t)
	site.Settings["herdfs.namenode.drain.time"] = "0s"
	cluster, err := devcluster.Start(t.Context(), devcluster.Options{
		Dir: t.TempDir(), Namenodes: 2, Datanodes: 1, Settings: site.Settings,
	})
	must(t, err)
	t.Cleanup(func() { must(t, cluster.Close()) })
	// The later namenode knows of both from the start. Its host is that of the servers' principal.
	secureURL := "https://" + strings.Replace(cluster.HTTPAddrs()[1], "127.0.0.1", "localhost", 1)
	sees := func(user, page string, phrases ...string) {
		t.Helper()
		resp, err := site.Client(site.Login(user)).Do(t.Context(), http.MethodGet, secureURL+"/console/"+page)
		must(t, err)
		defer func() { _ = resp.Body.Close() }()
		body, err := io.ReadAll(resp.Body)
		must(t, err)
		console.Says(t, string(body), phrases...)
	}
	sees("user1", "files?user.name=hdfs", "User user1", "This directory is empty", "!Act as")
	sees("user1", "open?user.name=hdfs", "user1 is not one")
	sees("bob", "activity?span=5m", "calls to 2 namenodes", "Another user", "!user1")
	sees(webtest.Administrator, "activity?span=5m", "calls to 2 namenodes", "user1")
}
