//go:build compat

package compat_test

import (
	"bytes"
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"maps"
	"net/http"
	"os"
	"path"
	"path/filepath"
	"strings"
	"testing"

	cdpbrowser "github.com/chromedp/cdproto/browser"
	"github.com/chromedp/chromedp"
	logtest "github.com/sirupsen/logrus/hooks/test"
	"golang.org/x/sync/errgroup"

	hdfs "herdfs/client"
	"herdfs/datanode"
	"herdfs/devcluster"
	"herdfs/hadooprpc"
	"herdfs/internal/balancer"
	"herdfs/internal/balancer/plan"
	"herdfs/internal/clitest"
	"herdfs/internal/config"
	"herdfs/internal/failover"
	"herdfs/internal/hdfspb"
	"herdfs/internal/logging"
)

// A showroom is a cluster in three zones, with data of several users. Its superuser is ops.
type showroom struct {
	*devcluster.Cluster
	settings map[string]string
	excluded string
}

const showroomBlock = 512 << 10

func startShowroom(t *testing.T) showroom {
	s := showroom{excluded: filepath.Join(t.TempDir(), "excluded")}
	must(t, os.WriteFile(s.excluded, nil, 0o644))
	s.settings = map[string]string{
		"hadoop.user.group.static.mapping.overrides": "ops=supergroup;etl=data;hive=data;analyst=data;flume=data;dr.who=",
		"herdfs.datanode.volume.capacity":            "16m",
		"dfs.datanode.hostname":                      "127.0.0.1",
		"dfs.blocksize":                              fmt.Sprint(showroomBlock),
		"dfs.namenode.fs-limits.min-block-size":      "1024",
		"dfs.heartbeat.interval":                     "1s",
		"dfs.namenode.decommission.interval":         "1s",
		"dfs.hosts.exclude":                          s.excluded,
		"herdfs.namenode.drain.time":                 "0s",
		"herdfs.undelete.retention":                  "3d",
	}
	var err error
	s.Cluster, err = devcluster.Start(t.Context(), devcluster.Options{Dir: t.TempDir(), Zones: 3, Namenodes: 3, Datanodes: 6, Volumes: 3, Settings: s.settings})
	must(t, err)
	t.Cleanup(func() { must(t, s.Close()) })

	ops := s.as(t, "ops")
	var writing errgroup.Group
	writing.SetLimit(8)
	for _, tree := range []struct {
		user, dir   string
		files, size int
	}{
		{"hive", "/warehouse/sales", 8, 2 << 20}, {"hive", "/warehouse/customers", 5, 1 << 20}, {"etl", "/warehouse/staging", 20, 200 << 10},
		{"etl", "/backups", 2, 5 << 20}, {"flume", "/logs/events", 1500, 700}, {"flume", "/logs/audit", 60, 20 << 10},
		{"analyst", "/user/analyst", 3, 1 << 20},
	} {
		must(t, ops.MkdirAll(tree.dir, 0o755))
		must(t, ops.Chown(tree.dir, tree.user, "data"))
		c := s.as(t, tree.user)
		for i := range tree.files {
			writing.Go(func() error {
				return c.WriteFile(fmt.Sprintf("%s/part-%05d", tree.dir, i), make([]byte, tree.size), 0o644)
			})
		}
	}
	must(t, writing.Wait())
	must(t, ops.Chmod("/user/analyst", 0o700))
	return s
}

func (s showroom) as(t *testing.T, user string) *hdfs.Client {
	c, err := hdfs.NewClient(hdfs.ClientOptions{Addresses: s.Addrs(), User: user, Routing: hdfs.RoutingRing})
	must(t, err)
	t.Cleanup(func() { _ = c.Close() })
	return c
}

// TestConsole uses the web console as a person would, in headless Chromium.
func TestConsole(t *testing.T) {
	browser, s := startChromium(t), startShowroom(t)
	for _, test := range []struct {
		name string
		run  func(*testing.T, *tab)
	}{
		{"first sight", s.firstSight}, {"activity", s.activity}, {"browsing", s.browsing}, {"download", s.download}, {"space", s.space},
		{"permissions", s.permissions}, {"bookmarks", s.bookmarks}, {"hostile names", s.hostileNames}, {"deleted", s.deleted},
		{"progress", s.progress},
	} {
		t.Run(test.name, func(t *testing.T) { test.run(t, openTab(browser, t, "http://"+s.HTTPAddr())) })
	}
}

func (s showroom) firstSight(t *testing.T, b *tab) {
	b.visit("/")
	b.click("main", "Keep refreshing")
	clitest.Eventually(t, func() error {
		if requests := b.requests(); strings.Count(strings.Join(requests, " "), "overview?live=on") < 2 {
			return fmt.Errorf("the page has not reloaded: %q", requests)
		}
		return nil
	})
	b.awaits("/", "The cluster is healthy", "User dr.who", "6 of 6", "in 3 zones, with 3 namenodes", "zone3", "!The chart begins")
	b.inspect("overview")
	b.click("nav", "Datanodes")
	b.sees("Zone zone1 2 datanodes", "Rack /zone2/default-rack", "In service 6")
	b.click("table", "127.0.0.1")
	if volumes := evaluate[int](b, `document.querySelectorAll("#volumes tbody tr").length`); volumes != 3 {
		t.Errorf("the datanode has %d volumes", volumes)
	}
	b.inspect("datanode")

	b.elsewhere = []string{"http://" + s.HTTPAddrs()[1] + "/"}
	b.click("nav", "Overview")
	b.click("#namenodes", s.Addrs()[1])
	b.sees("6 of 6", s.Addrs()[1]+" zone2")
}

func (s showroom) activity(_ *testing.T, b *tab) {
	b.visit("/console/activity?span=5m")
	b.sees("Another user", "createWithData", "!flume")
	b.do(chromedp.Click(chromedp.CSS("summary")))
	b.submit("header form", "ops")
	b.sees("User ops", "calls to 3 namenodes", "flume", "createWithData 1,560")
	b.inspect("activity")
}

func (s showroom) browsing(_ *testing.T, b *tab) {
	b.visit("/console/files?user.name=etl")
	b.click("#entries", "logs")
	b.click("#entries", "events")
	b.sees("Entries 1,500", "part-00199", "!part-00200")
	b.click("main", "Next page")
	b.sees("part-00200", "!part-00199")
	b.submit("#skip", "part-0149")
	b.sees("part-01490", "!part-01489", "!Next page", "User etl")
	b.inspect("directory-paged")
	b.click("#entries", "part-01499")
	b.sees("700 bytes", "In the store")
	b.click("h1", "/")
	b.inspect("directory")
	b.submit("form.go", "/warehouse/sales/part-00003")
	b.sees("4 blocks", "/zone1/default-rack", "/zone2/default-rack", "/zone3/default-rack", "User etl")
	b.inspect("file")
}

func (s showroom) download(t *testing.T, b *tab) {
	const name = "/backups/q1 100% + größe=a&b#c?.bin"
	content, dir := make([]byte, 3*showroomBlock+1), t.TempDir()
	_, _ = rand.Read(content)
	must(t, s.as(t, "etl").WriteFile(name, content, 0o600))
	_, err := chromedp.CallBrowser(b.ctx, cdpbrowser.SetDownloadBehavior, cdpbrowser.SetDownloadBehaviorParams{
		Behavior: cdpbrowser.SetDownloadBehaviorBehaviorAllow, DownloadPath: dir,
	})
	must(t, err)
	b.visit("/console/files?path=/backups&user.name=etl")
	b.click("#entries", path.Base(name))
	b.elsewhere = []string{"http://127.0.0.1:"} // WebHDFS sends it to a datanode.
	b.do(link("main", "Download"))
	clitest.Eventually(t, func() error {
		files, _ := filepath.Glob(filepath.Join(dir, "q1*.bin"))
		if len(files) == 0 {
			return errors.New("nothing has been downloaded")
		}
		if got, err := os.ReadFile(files[0]); !bytes.Equal(got, content) {
			return errors.Join(err, fmt.Errorf("%s has %d bytes, and not the file's", files[0], len(got)))
		}
		return nil
	})
}

func (s showroom) space(t *testing.T, b *tab) {
	leader := func(table, want string) {
		t.Helper()
		b.counted()
		if got := evaluate[string](b, `document.querySelector("`+table+` a").textContent`); got != want {
			t.Errorf("%s begins with %s, want %s", table, got, want)
		}
	}
	b.visit("/console/space?user.name=ops&pause=on")
	b.sees("Paused", "The figures are partial")
	b.inspect("space-paused")
	b.click("#partial", "Go on counting")
	leader("#entries", "warehouse")
	leader("#owners", "hive")
	b.inspect("space")
	b.click("#entries", "warehouse")
	b.counted("sales 64% 48.0 MiB 8 0 1", "etl 16% 11.7 MiB 20 0 1")
	b.click("h1", "/")
	b.counted()
	b.click("main", "Most small files")
	leader("#entries", "logs")
	b.click("#owners", "flume")
	b.counted("Only what flume owns", "Small files 1,560", "!warehouse")
}

func (s showroom) permissions(_ *testing.T, b *tab) {
	b.visit("/console/space?path=/user")
	b.counted("1 directory left out", "analyst partial 0% 0 B")
	b.inspect("space-partial")
	b.click("main", "Browse it")
	b.load(http.StatusForbidden, link("#entries", "analyst"))
	b.sees("Permission denied: user=dr.who", "!part-00000")
	b.inspect("denied")
	b.submit("main form", "analyst")
	b.sees("User analyst", "part-00000")
	b.click("nav", "Open files")
	b.sees("Only a superuser may see which, and analyst is not one")
	b.inspect("open-denied")
}

func (s showroom) bookmarks(_ *testing.T, b *tab) {
	for bookmark, phrase := range map[string]string{
		"/dfshealth.html#tab-overview": "Datanodes in service", "/dfshealth.html#tab-datanode": "Zone zone1",
		"/explorer.html": "warehouse", "/explorer.html?user.name=analyst#/user/%61nalyst": "part-00002",
	} {
		b.do(chromedp.Navigate("about:blank"))
		evaluate[bool](b, fmt.Sprintf("(location.href = %q, true)", b.origin+bookmark))
		b.comesToSee(phrase)
	}
}

func (s showroom) hostileNames(t *testing.T, b *tab) {
	const owner = `"><img src=x onerror=alert(1)>`
	ops := s.as(t, "ops")
	names := []string{
		`<script>alert(1)<\script>`, `"' onmouseover=alert(1) x='"`, "100%25 + a=b&amp;c;d#e?f", "two\nlines\r\x00\x1b[31m", "photo\u202egpj.exe",
		"דוח 2024 (final)", "  two  spaces ", strings.Repeat("long", 60),
	}
	for _, name := range names {
		must(t, ops.MkdirAll("/odd/"+name, 0o755))
		must(t, ops.WriteFile("/odd/"+name+"/"+name, []byte("four"), 0o600))
		must(t, ops.Chown("/odd/"+name+"/"+name, owner, owner))
	}
	for _, name := range names {
		shown := logging.Escape(name)
		b.visit("/console/files?path=/odd")
		b.click("#entries", shown)
		b.click("#entries", shown)
		b.submit("main form", owner) // The form must bring the name back whole.
		b.sees("4 bytes", "User "+owner, "Download")
		if got := evaluate[string](b, `document.querySelector("h1").textContent`); got != "/odd/"+shown+"/"+shown {
			t.Errorf("%q is shown as %q", name, got)
		}
		if n := evaluate[int](b, `document.querySelectorAll("script, main img, [onmouseover], [onerror]").length`); n > 0 {
			t.Errorf("%q has made %d elements", name, n)
		}
	}
	b.inspect("hostile-file")
	b.click("h1", "odd")
	b.inspect("hostile-directory")
	b.click("main", "What fills it?")
	b.counted(owner + " 100% 96 B 8 8 0")
	b.load(http.StatusNotFound, chromedp.Navigate(b.origin+"/console/files?path=/odd/%FF%3Cb%3E"))
	b.sees("No such file or directory", `/odd/\xff<b>`)
	b.inspect("not-found")
}

func (s showroom) deleted(t *testing.T, b *tab) {
	must(t, s.as(t, "etl").Remove("/backups/part-00000"))
	must(t, s.as(t, "ops").RemoveAll("/warehouse/staging"))
	b.visit("/console/deleted")
	b.sees("Only a superuser may see", "!staging")
	b.awaits("/console/deleted?user.name=ops", "/backups/part-00000", "/warehouse/staging", "ops 21 11.7 MiB")
	b.inspect("deleted")
}

// progress adds an empty datanode and balances slowly, and then decommissions one that a writer holds up.
func (s showroom) progress(t *testing.T, b *tab) {
	s.addDatanode(t)
	mover, err := balancer.Open(t.Context(), balancer.Config{
		User: "ops", Namespaces: []balancer.Namespace{{Name: "herdfs", Namenodes: s.Addrs(), Policy: failover.DefaultPolicy()}},
	})
	must(t, err)
	defer mover.Close()
	ctx, stop := context.WithCancel(t.Context())
	var balancing errgroup.Group
	defer func() { stop(); _ = balancing.Wait() }()
	balancing.Go(func() error {
		_, err := mover.Balance(ctx, balancer.Options{Goal: plan.Goal{Policy: plan.Datanode, Threshold: 5}, Bandwidth: showroomBlock / 8})
		return err
	})

	w, err := s.as(t, "flume").CreateFile("/logs/audit/current", 1, showroomBlock, 0o644)
	must(t, err)
	_, err = w.Write(make([]byte, 100<<10))
	must(t, errors.Join(err, w.Flush()))
	b.awaits("/console/open?user.name=ops", "/logs/audit/current", "/system/balancer.id")
	b.inspect("open")
	b.click("#open", "/logs/audit/current")
	holder := evaluate[string](b, `document.querySelector("#blocks a").textContent.split(" ")[0]`)
	must(t, os.WriteFile(s.excluded, []byte(holder), 0o644))
	namenode, err := hadooprpc.Dial(t.Context(), s.Addr(), hadooprpc.ClientOptions{Protocol: hdfspb.ClientProtocol, User: "ops"})
	must(t, err)
	defer namenode.Close()
	must(t, namenode.Call(t.Context(), "refreshNodes", new(hdfspb.RefreshNodesRequest), new(hdfspb.RefreshNodesResponse)))

	b.awaits("/console/progress?user.name=ops", "Decommissioning", "1 being written", "Running The balancer is process", "copied of about")
	b.inspect("progress")
	b.click("#leaving", "Which files?")
	b.sees("/logs/audit/current")
	b.click("nav", "Datanodes")
	b.sees("All 7", "Leaving service 1")
	b.inspect("datanodes")
	b.click("nav", "Overview")
	b.sees("1 datanode leaving service", "6 of 7")
	b.inspect("overview-busy")

	must(t, w.Close())
	stop()
	b.awaits("/console/progress", "Decommissioned Done. It may be switched off.", "None is running")
}

func (s showroom) addDatanode(t *testing.T) {
	settings := config.Nameservice{ID: config.DefaultNameservice, Addrs: s.Addrs()}.DatanodeSettings()
	maps.Copy(settings, s.settings)
	settings[config.KeyZone], settings["dfs.datanode.data.dir"] = "zone1", strings.Join([]string{t.TempDir(), t.TempDir(), t.TempDir()}, ",")
	settings["dfs.datanode.address"], settings["dfs.datanode.ipc.address"], settings["dfs.datanode.http.address"] = "127.0.0.1:0", "127.0.0.1:0", "127.0.0.1:0"
	log, _ := logtest.NewNullLogger()
	node, err := datanode.Start(t.Context(), datanode.Options{Settings: settings, Log: log})
	must(t, err)
	t.Cleanup(func() { must(t, node.Close()) })
	must(t, errors.Join(node.WaitReady(t.Context()), node.WaitKnown(t.Context())))
}
