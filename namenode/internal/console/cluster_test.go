package console_test

import (
	"errors"
	"fmt"
	"html"
	"io"
	"net/http"
	"net/url"
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"testing"
	"time"

	"golang.org/x/sync/errgroup"
	"google.golang.org/protobuf/proto"

	hdfs "herdfs/client"
	"herdfs/devcluster"
	"herdfs/hadooprpc"
	"herdfs/internal/clitest"
	"herdfs/internal/hdfspb"
	"herdfs/internal/logging"
	"herdfs/namenode/internal/console"
)

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// A page is an answer, after any redirects.
type page struct {
	t      *testing.T
	url    *url.URL
	status int
	header http.Header
	body   string
}

func fetch(t *testing.T, method, target string) page {
	t.Helper()
	req, err := http.NewRequestWithContext(t.Context(), method, target, nil)
	must(t, err)
	req.Close = true
	resp, err := http.DefaultClient.Do(req)
	must(t, err)
	defer func() { _ = resp.Body.Close() }()
	body, err := io.ReadAll(resp.Body)
	must(t, err)
	p := page{t, resp.Request.URL, resp.StatusCode, resp.Header, string(body)}
	if next, counting := strings.CutPrefix(resp.Header.Get("Refresh"), "0; url="); counting {
		return p.goTo(next)
	}
	return p
}

func (p page) goTo(href string) page {
	p.t.Helper()
	target, err := p.url.Parse(href)
	must(p.t, err)
	return fetch(p.t, http.MethodGet, target.String())
}

func (p page) is(status int, phrases ...string) page {
	p.t.Helper()
	if p.status != status {
		p.t.Errorf("%s has the status %d, want %d", p.url, p.status, status)
	}
	console.Says(p.t, p.body, phrases...)
	return p
}

var anchors = regexp.MustCompile(`<a [^>]*href="([^"]*)"[^>]*>(.*?)</a>`)

// click follows the last link with some text.
func (p page) click(text string) page {
	p.t.Helper()
	var href string
	for _, a := range anchors.FindAllStringSubmatch(p.body, -1) {
		if console.TextOf(a[2]) == text {
			href = html.UnescapeString(a[1])
		}
	}
	if href == "" {
		p.t.Fatalf("%s has no link %q: %s", p.url, text, console.TextOf(p.body))
	}
	return p.goTo(href)
}

type site struct {
	*devcluster.Cluster
	auditLog string
}

func (s site) as(t *testing.T, user string, namenode int) *hdfs.Client {
	c, err := hdfs.NewClient(hdfs.ClientOptions{Addresses: s.Addrs()[namenode : namenode+1], User: user, Routing: hdfs.RoutingSticky})
	must(t, err)
	t.Cleanup(func() { _ = c.Close() })
	return c
}

func (s site) call(t *testing.T, protocol, method string, req, resp proto.Message) {
	t.Helper()
	c, err := hadooprpc.Dial(t.Context(), s.Addr(), hadooprpc.ClientOptions{Protocol: protocol, User: "boss"})
	must(t, err)
	defer c.Close()
	must(t, c.Call(t.Context(), method, req, resp))
}

func (s site) get(t *testing.T, target string) page {
	t.Helper()
	return fetch(t, http.MethodGet, "http://"+s.HTTPAddr()+target)
}

// await asks for a page until it has some phrases.
func (s site) await(t *testing.T, target string, phrases ...string) {
	t.Helper()
	clitest.Eventually(t, func() error {
		text := console.TextOf(s.get(t, target).body)
		for _, phrase := range phrases {
			if !strings.Contains(text, phrase) {
				return fmt.Errorf("want %q in: %s", phrase, text)
			}
		}
		return nil
	})
}

func TestOnACluster(t *testing.T) {
	s := site{auditLog: filepath.Join(t.TempDir(), "audit.log")}
	var err error
	s.Cluster, err = devcluster.Start(t.Context(), devcluster.Options{Dir: t.TempDir(), Namenodes: 2, Datanodes: 2, Zones: 2, Settings: map[string]string{
		"hadoop.user.group.static.mapping.overrides": "boss=supergroup;ann=;bob=;dr.who=", "dfs.replication": "2", "herdfs.audit.log.file": s.auditLog,
		"dfs.namenode.fs-limits.min-block-size": "512", "dfs.ls.limit": "300", "dfs.namenode.accesstime.precision": "1", "herdfs.namenode.drain.time": "0s",
		"herdfs.undelete.retention": "3d", "dfs.datanode.hostname": "127.0.0.1",
	}})
	must(t, err)
	t.Cleanup(func() { must(t, s.Close()) })
	boss := s.as(t, "boss", 0)
	must(t, boss.Chmod("/", 0o777))
	for name, test := range map[string]func(*testing.T, site){
		"doors": testDoors, "permissions": testPermissions, "names": testNames, "paging": testPaging,
		"details": testDetails, "open files": testOpenFiles, "users": testUsers, "deleted": testDeleted,
	} {
		t.Run(name, func(t *testing.T) { test(t, s) })
	}
}

func testDoors(t *testing.T, s site) {
	for _, door := range []string{"/", "/console", "/console/"} {
		p := s.get(t, door+"?user.name=ann").is(http.StatusOK, "User ann", "Datanodes in service 2 of 2", "zone2")
		if policy := p.header.Get("Content-Security-Policy"); !strings.HasPrefix(policy, "default-src 'none'") || strings.Contains(policy, "script") {
			t.Errorf("the policy is %q", policy)
		}
	}
	s.get(t, "/dfshealth.html").click("Go on to the console").is(http.StatusOK, "Datanodes in service", "User dr.who")
	s.get(t, "/explorer.html?user.name=bob").click("Go on to the console").is(http.StatusOK, "What fills it?", "User bob")
	s.get(t, "/console/a/b").is(http.StatusNotFound, "No such page").click("Datanodes").is(http.StatusOK, "Zone zone1")
	s.get(t, "/console/../pages/layout.html").is(http.StatusNotFound, "!define")
	if kind := s.get(t, "/console/console.css").header.Get("Content-Type"); !strings.HasPrefix(kind, "text/css") {
		t.Errorf("the stylesheet is %s", kind)
	}
	fetch(t, http.MethodPost, "http://"+s.HTTPAddr()+"/console/files").is(http.StatusMethodNotAllowed)
}

func testPermissions(t *testing.T, s site) {
	ann := s.as(t, "ann", 0)
	must(t, ann.MkdirAll("/home/shown", 0o755))
	must(t, ann.Mkdir("/home/private", 0o700))
	must(t, ann.WriteFile("/home/private/secret", make([]byte, 1000), 0o644))
	must(t, ann.WriteFile("/home/shown/diary", make([]byte, 24), 0o600))

	home := s.get(t, "/console/files?path=/home&user.name=bob")
	home.click("private").is(http.StatusForbidden, "Permission denied: user=bob", "!secret")
	home.click("shown").click("diary").is(http.StatusOK, "You may not read this file", "!Download", "!blk_")
	s.get(t, "/console/space?path=/home&user.name=ann").is(http.StatusOK, "private 98% 2.0 KiB 1 1 1", "ann 100% 2.0 KiB 2 2 2", "!partial")
	space := home.click("What fills it?").is(http.StatusOK, "1 directory left out", "shown 100% 48 B", "private partial 0% 0 B", "!2.0 KiB")
	space.click("private").is(http.StatusForbidden, "!secret")

	must(t, ann.Chmod("/home/private", 0o755))
	space.click("Count again").is(http.StatusOK, "private 98%").click("private").is(http.StatusOK, "secret")
	must(t, ann.Chmod("/home/private", 0o744))
	space.click("private").is(http.StatusForbidden, "!secret")

	clitest.Eventually(t, func() error {
		if log, err := os.ReadFile(s.auditLog); !regexp.MustCompile(`allowed=false\tugi=bob .*cmd=listStatus\tsrc=/home/private\t.*proto=console`).Match(log) {
			return fmt.Errorf("the audit log lacks bob's attempt (%w):\n%s", err, log)
		}
		return nil
	})
}

func testNames(t *testing.T, s site) {
	const owner = `<b>"o'&\` + "\u202e"
	boss := s.as(t, "boss", 0)
	for _, name := range []string{`<script>alert("1')`, "100%25 + a=b&c;d#e?f", "line\nbreak\r\x00\x1b", "\u202egpj.exe", "שלום", "..."} {
		dir, shown := "/names/"+name, logging.Escape(name)
		must(t, boss.MkdirAll(dir, 0o755))
		must(t, boss.WriteFile(dir+"/"+name, []byte("four"), 0o644))
		must(t, boss.Chown(dir+"/"+name, owner, ""))
		p := s.get(t, "/console/files?path=/names&user.name=ann").click(shown)
		p.click("What fills it?").click(logging.Escape(owner)).is(http.StatusOK, "Only what "+logging.Escape(owner)+" owns", shown+" 100% 8 B")
		p = p.click(shown).is(http.StatusOK, "4 bytes", "Owner "+logging.Escape(owner), "User ann")
		if got := p.click("Download").body; got != "four" {
			t.Errorf("downloading %q gives %q", name, got)
		}
		if strings.Contains(p.body, "<script") || strings.ContainsAny(p.body, "\u202e\x00\x1b\r") {
			t.Errorf("%q is on the page as it is", name)
		}
		keep := html.UnescapeString(regexp.MustCompile(`name="keep" value="([^"]*)"`).FindStringSubmatch(p.body)[1])
		p.goTo("files?user.name=bob&keep="+url.QueryEscape(keep)).is(http.StatusOK, "4 bytes", "User bob")
	}
	s.get(t, "/console/files?path=/%FF%3Cb%3E&user.name=%3Cu%3E").is(http.StatusNotFound, `/\xff<b>`, "User <u>")
	if p := s.get(t, "/console/files?keep=//elsewhere.invalid/x%3Fpath%3D/names"); p.url.Host != s.HTTPAddr() || p.url.RawQuery != "path=%2Fnames" {
		t.Errorf("a form leads to %s", p.url)
	}
}

func testPaging(t *testing.T, s site) {
	const entries = 400 // exactly two pages
	ann := s.as(t, "ann", 0)
	var making errgroup.Group
	for i := range entries {
		making.Go(func() error { return ann.MkdirAll(fmt.Sprintf("/many/e%03d", i), 0o755) })
	}
	must(t, making.Wait())
	first := s.get(t, "/console/files?path=/many").is(http.StatusOK, "Entries 400", "e000", "e199", "!e200", "!First page")
	first.click("Next page").is(http.StatusOK, "e200", "e399", "!e199", "!Next page").click("First page").is(http.StatusOK, "e000")
	s.get(t, "/console/files?path=/many&after=f").is(http.StatusOK, "No name comes after f.")
	first.click("What fills it?").is(http.StatusOK, "400 directories", "All the others 0% 0 B 0 0 350")
}

func testDetails(t *testing.T, s site) {
	ann := s.as(t, "ann", 0)
	w, err := ann.CreateFile("/blocks", 2, 64<<10, 0o644)
	must(t, err)
	_, err = w.Write(make([]byte, 129<<10))
	must(t, err)
	must(t, w.Close())
	must(t, ann.WriteFile("/small", []byte("x"), 0o644))
	long := time.Date(2020, 2, 3, 4, 5, 6, 0, time.UTC)
	must(t, ann.Chtimes("/blocks", long, long))
	s.call(t, hdfspb.ClientProtocol, "modifyAclEntries", &hdfspb.ModifyAclEntriesRequest{Src: new("/blocks"), AclSpec: []*hdfspb.AclEntry{{
		Type: hdfspb.AclEntry_USER.Enum(), Scope: hdfspb.AclEntry_ACCESS.Enum(), Name: new("bob"), Permissions: hdfspb.FsAction_NONE.Enum(),
	}}}, new(hdfspb.ModifyAclEntriesResponse))
	s.call(t, hdfspb.ClientProtocol, "createSymlink", &hdfspb.CreateSymlinkRequest{
		Link: new("/link"), Target: new("small"), DirPerm: &hdfspb.FsPermission{Perm: new(uint32(0o755))}, CreateParent: new(false),
	}, new(hdfspb.CreateSymlinkResponse))

	s.await(t, "/console/files?path=/blocks",
		"132,096 bytes", "-rw-r--r--+", "user:bob:---", "3 blocks", "/zone1/default-rack DISK", "/zone2/default-rack DISK", "Download")
	s.get(t, "/console/files?path=/blocks&from=2").is(http.StatusOK, "Accessed 2020-02-03 04:05:06", "1.0 KiB", "!64.0 KiB 1")
	s.get(t, "/console/files?path=/blocks&from=9").is(http.StatusOK, "3 blocks", "!blk_")
	s.get(t, "/console/files?path=/blocks&from=-1").is(http.StatusBadRequest, "a whole number")
	s.get(t, "/console/files?path=/blocks&user.name=bob").is(http.StatusOK, "You may not read this file")
	s.get(t, "/console/space?path=/blocks").is(http.StatusOK, "3 blocks")
	s.get(t, "/console/files?path=/link").click("small").is(http.StatusOK, "In the store")
	s.get(t, "/console/files?path=/link/x").is(http.StatusNotFound, "The path leads through a link")
}

func testOpenFiles(t *testing.T, s site) {
	w, err := s.as(t, "ann", 0).Create("/unfinished")
	must(t, err)
	_, err = w.Write([]byte("x"))
	must(t, err)
	must(t, w.Flush())
	s.get(t, "/console/open").is(http.StatusOK, "Only a superuser may see which", "!unfinished")
	p := s.get(t, "/console/open?user.name=boss")
	p.click("Holding up a datanode that is leaving").is(http.StatusOK, "!unfinished")
	p.click("/unfinished").is(http.StatusOK, "Being written")
	must(t, w.Close())
}

func testUsers(t *testing.T, s site) {
	far := s.as(t, "far-user", 1)
	for range 7 {
		_, err := far.Stat("/")
		must(t, err)
	}
	s.await(t, "/console/activity?span=5m&user.name=boss", "calls to 2 namenodes", "far-user", "getFileInfo 7")
	s.get(t, "/console/activity?span=5m&user.name=ann").is(http.StatusOK, "Another user", "!far-user")
}

func testDeleted(t *testing.T, s site) {
	const files = 201 // one more than a page
	ann := s.as(t, "ann", 0)
	must(t, ann.Mkdir("/lost", 0o755))
	var deleting errgroup.Group
	for i := range files {
		if i == files-1 {
			must(t, deleting.Wait())
		}
		deleting.Go(func() error {
			name := fmt.Sprintf("/lost/<f%03d>", i)
			return errors.Join(ann.WriteFile(name, nil, 0o644), ann.Remove(name))
		})
	}
	must(t, deleting.Wait())
	s.get(t, "/console/deleted?user.name=ann").is(http.StatusOK, "Only a superuser", "!/lost")
	first := s.get(t, "/console/deleted?user.name=boss&path=/lost").is(http.StatusOK, "kept for 3 days", "/lost/<f000>", "/lost/<f199>", "!f200")
	first.click("Last hour").click("Next page").is(http.StatusOK, "/lost/<f200>", "!f199", "!Next page")
	s.get(t, "/console/deleted?user.name=boss&path=/found").is(http.StatusOK, "Nothing of the kind is kept")
}

func TestWithMonitoringKeptForAdministrators(t *testing.T) {
	cluster, err := devcluster.Start(t.Context(), devcluster.Options{Dir: t.TempDir(), Datanodes: 1, Settings: map[string]string{
		"hadoop.user.group.static.mapping.overrides": "boss=supergroup;ann=", "herdfs.namenode.drain.time": "0s",
		"hadoop.security.instrumentation.requires.admin": "true",
	}})
	must(t, err)
	t.Cleanup(func() { must(t, cluster.Close()) })
	s := site{Cluster: cluster}
	s.get(t, "/?user.name=boss").is(http.StatusOK, "Overview", "Datanodes in service")
	s.get(t, "/?user.name=ann").is(http.StatusOK, "This directory is empty", "!Overview")
	s.get(t, "/console/overview?user.name=ann").is(http.StatusForbidden)
}
