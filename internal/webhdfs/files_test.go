package webhdfs_test

import (
	"bufio"
	"fmt"
	"io"
	"io/fs"
	"net"
	"net/http"
	neturl "net/url"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"herdfs/client"
	"herdfs/internal/clitest"
	"herdfs/internal/config"
)

type status struct {
	PathSuffix string
	Length     int
}

type listing struct{ FileStatuses struct{ FileStatus []status } }

func hostOf(t *testing.T, url string) string {
	t.Helper()
	u, err := neturl.Parse(url)
	must(t, err)
	return u.Host
}

// putThenRead sends more than sockets hold before it looks for an answer, as Python's clients do.
func putThenRead(t *testing.T, url string) response {
	t.Helper()
	req, err := http.NewRequestWithContext(t.Context(), "PUT", url, strings.NewReader(strings.Repeat("x", 16<<20)))
	must(t, err)
	conn, err := new(net.Dialer).DialContext(t.Context(), "tcp", req.Host)
	must(t, err)
	defer func() { _ = conn.Close() }()
	must(t, req.Write(conn))
	resp, err := http.ReadResponse(bufio.NewReader(conn), req)
	must(t, err)
	defer func() { _ = resp.Body.Close() }()
	body, err := io.ReadAll(resp.Body)
	must(t, err)
	return response{resp.StatusCode, resp.Header, body}
}

func TestFiles(t *testing.T) {
	t.Parallel()
	c := newCluster(t, 1, nil).addDatanodes(t, 3, nil)

	t.Run("sizes and ranges", func(t *testing.T) {
		for _, size := range []int{0, 1, 64 << 10, 64<<10 + 1, blockSize, 10*blockSize + 7} {
			path, data := fmt.Sprint("/sizes/", size), noise(size)
			c.do(t, "PUT CREATE", path, data)
			c.wantFile(t, path, "", data)
			c.wantFile(t, path, "&length=0", nil)
			if size > 0 {
				c.wantFile(t, path, fmt.Sprintf("&offset=%d&length=%d", size/20, size*9/10), data[size/20:][:size*9/10])
				c.wantFile(t, path, fmt.Sprintf("&offset=%d&length=9223372036854775807", size-1), data[size-1:])
			}
			c.do(t, "POST APPEND", path, noise(100))
			c.wantFile(t, path, "", append(data, noise(100)...))
		}
	})

	t.Run("names survive a redirect", func(t *testing.T) {
		names := []string{"100%", "%41", "%2F", "a+b", "a b", " ", "k=v", "a;b=c", "a&op=DELETE", "what?", "#1", "größe", "日本語", "🐘", `"\`, "a,b", "...", "a\nb"}
		for _, name := range names {
			r := c.follow(t, "PUT CREATE", "/names/"+name, []byte(name))
			created, err := neturl.Parse(r.header.Get("Location"))
			must(t, err)
			want(t, "the new file's URL", created.Path, "/names/"+name)
			c.do(t, "POST APPEND", "/names/"+name, []byte("!"))
			c.wantFile(t, "/names/"+name, "", []byte(name+"!"))
		}
		var listed []string
		for _, s := range decode[listing](t, c.do(t, "GET LISTSTATUS", "/names", nil)).FileStatuses.FileStatus {
			listed = append(listed, s.PathSuffix)
		}
		slices.Sort(listed)
		if slices.Sort(names); !slices.Equal(listed, names) {
			t.Errorf("listed %q, want %q", listed, names)
		}
	})

	t.Run("a path is never tidied into another", func(t *testing.T) {
		c.do(t, "PUT CREATE", "/tidy/f", []byte("kept"))
		for _, server := range []string{c.namenodes[0].HTTPAddr(), c.datanodes[0].HTTPAddr()} {
			for _, path := range []string{"/tidy/x/../f", "/tidy/./f", "/tidy//f", "/.reserved/.inodes/16385/../../../tidy/f"} {
				want(t, path, c.send(t, "PUT", url(server, path, "CREATE&overwrite=true"), []byte("lost")).exception(), "InvalidPathException")
			}
		}
		c.wantFile(t, "/tidy/f", "", []byte("kept"))
	})

	t.Run("a reader goes to the datanode that has its block", func(t *testing.T) {
		c.do(t, "PUT CREATE", "/placed", noise(8*blockSize))
		type locations struct {
			BlockLocations struct{ BlockLocation []struct{ Names []string } }
		}
		blocks := decode[locations](t, c.do(t, "GET GETFILEBLOCKLOCATIONS", "/placed", nil)).BlockLocations.BlockLocation
		want(t, "blocks", len(blocks), 8)
		serverOf := map[string]string{}
		for _, node := range c.datanodes {
			serverOf[node.TransferAddr()] = node.HTTPAddr()
		}
		for i, block := range blocks {
			open := fmt.Sprint("GET OPEN&offset=", i*blockSize+1)
			want(t, open, hostOf(t, c.redirect(t, open, "/placed")), serverOf[block.Names[0]])
			want(t, "with its one holder excluded", c.ask(t, open+"&excludedatanodes="+block.Names[0], "/placed").status, http.StatusForbidden)
		}
		want(t, "append", hostOf(t, c.redirect(t, "POST APPEND", "/placed")), serverOf[blocks[7].Names[0]])
	})

	t.Run("excluded datanodes are passed over", func(t *testing.T) {
		c.do(t, "PUT CREATE", "/small", []byte("small"))
		c.do(t, "PUT CREATE&replication=3", "/everywhere", noise(blockSize))
		exclude := "&excludedatanodes=" + c.datanodes[0].TransferAddr() + ",%20" + c.datanodes[1].TransferAddr()
		for range 10 {
			for path, request := range map[string]string{"/new": "PUT CREATE", "/small": "GET OPEN", "/everywhere": "GET OPEN"} {
				want(t, path, hostOf(t, c.redirect(t, request+exclude, path)), c.datanodes[2].HTTPAddr())
			}
		}
		want(t, "with all excluded", c.ask(t, "PUT CREATE&excludedatanodes=127.0.0.1", "/new").exception(), "IOException")
	})

	t.Run("an upload that is cut short is not acknowledged", func(t *testing.T) {
		for name, rest := range map[string]string{
			"counted": "Content-Length: 10\r\n\r\n12345",
			"chunked": "Transfer-Encoding: chunked\r\n\r\n5\r\n12345\r\n",
		} {
			target, err := neturl.Parse(c.redirect(t, "PUT CREATE", "/cut/"+name))
			must(t, err)
			conn, err := new(net.Dialer).DialContext(t.Context(), "tcp", target.Host)
			must(t, err)
			_, err = fmt.Fprintf(conn, "PUT %s HTTP/1.1\r\nHost: %s\r\n%s", target.RequestURI(), target.Host, rest)
			must(t, err)
			must(t, conn.(*net.TCPConn).CloseWrite())
			resp, err := http.ReadResponse(bufio.NewReader(conn), nil)
			must(t, err)
			body, _ := io.ReadAll(resp.Body)
			_, _ = resp.Body.Close(), conn.Close()
			if resp.StatusCode != http.StatusForbidden || !strings.Contains(string(body), "cut short") {
				t.Errorf("%s: got %s %s", name, resp.Status, body)
			}
			c.do(t, "POST APPEND", "/cut/"+name, []byte("67890")) // Its lease is over.
			c.wantFile(t, "/cut/"+name, "", []byte("1234567890"))
		}
	})

	t.Run("a client that sends all before it reads gets its answer", func(t *testing.T) {
		c.do(t, "PUT CREATE", "/taken", nil)
		target := url(c.namenodes[0].HTTPAddr(), "/taken", "CREATE")
		want(t, "a bad parameter", putThenRead(t, target+"&overwrite=maybe").exception(), "IllegalArgumentException")
		redirect := putThenRead(t, target)
		want(t, "the namenode's status", redirect.status, http.StatusTemporaryRedirect)
		want(t, "the datanode's refusal", putThenRead(t, redirect.header.Get("Location")).exception(), "FileAlreadyExistsException")
	})

	t.Run("a file that is being written has no checksum", func(t *testing.T) {
		hdfs, err := client.NewClient(client.ClientOptions{Addresses: []string{c.namenodes[0].Addr()}, User: config.UserName()})
		must(t, err)
		defer func() { _ = hdfs.Close() }()
		for _, size := range []int{0, 1, blockSize + 1} {
			path := fmt.Sprint("/unfinished", size)
			c.do(t, "PUT CREATE", path, noise(size))
			closed := string(c.do(t, "GET GETFILECHECKSUM", path, nil))
			w, err := hdfs.Append(path)
			must(t, err)
			if r := c.follow(t, "GET GETFILECHECKSUM", path, nil); r.exception() != "IOException" || !strings.Contains(string(r.body), "under construction") {
				t.Errorf("%s: got %d %s", path, r.status, r.body)
			}
			must(t, w.Close())
			want(t, "once it is closed", string(c.do(t, "GET GETFILECHECKSUM", path, nil)), closed)
		}
	})

	t.Run("a datanode has only the caller's rights", func(t *testing.T) {
		c.do(t, "PUT CREATE&permission=600", "/private", []byte("secret"))
		for _, request := range []string{"GET OPEN", "GET GETFILECHECKSUM", "POST APPEND", "PUT CREATE&overwrite=true"} {
			method, query, _ := strings.Cut(request, " ")
			direct := url(c.datanodes[0].HTTPAddr(), "/private", query+"&user.name=alice")
			want(t, request, c.send(t, method, direct, nil).exception(), "AccessControlException")
			anonymous, _, _ := strings.Cut(direct, "&user.name")
			want(t, request+" by nobody", c.send(t, method, anonymous, nil).exception(), "AccessControlException")
			want(t, request+" by a false proxy", c.send(t, method, direct+"&doas="+config.UserName(), nil).status, http.StatusForbidden)
		}
		c.wantFile(t, "/private", "", []byte("secret"))
	})
}

// damage changes the last byte of each replica that holds content.
func (c *cluster) damage(t *testing.T, content []byte) {
	t.Helper()
	for _, dir := range c.dataDirs {
		must(t, filepath.WalkDir(dir, func(path string, _ fs.DirEntry, err error) error {
			if held, _ := os.ReadFile(path); err != nil || !slices.Equal(held, content) {
				return err
			}
			return os.WriteFile(path, append(slices.Clone(content[:len(content)-1]), ^content[len(content)-1]), 0o600)
		}))
	}
}

func TestUnreadableBlock(t *testing.T) {
	t.Parallel()
	c := newCluster(t, 1, nil).addDatanodes(t, 1, nil)
	data := noise(2*blockSize + 1)
	c.do(t, "PUT CREATE", "/f", data)
	c.damage(t, data[2*blockSize:])

	req, err := http.NewRequestWithContext(t.Context(), "GET", c.redirect(t, "GET OPEN", "/f"), nil)
	must(t, err)
	resp, err := c.http.Do(req)
	must(t, err)
	got, err := io.ReadAll(resp.Body)
	_ = resp.Body.Close()
	if err == nil || resp.ContentLength != int64(len(data)) || !slices.Equal(got, data[:len(got)]) {
		t.Errorf("got %d of %d bytes, and the error %v", len(got), resp.ContentLength, err)
	}
	r := c.follow(t, fmt.Sprint("GET OPEN&offset=", 2*blockSize), "/f", nil)
	if r.status != http.StatusForbidden || !strings.Contains(string(r.body), "corrupt") {
		t.Errorf("a read that begins there: %d %s", r.status, r.body)
	}
}

func TestNamenodeDies(t *testing.T) {
	t.Parallel()
	c := newCluster(t, 2, nil).addDatanodes(t, 1, nil)
	data := noise(4 * blockSize)
	c.do(t, "PUT CREATE", "/old", data)
	open, create := c.redirect(t, "GET OPEN", "/old"), c.redirect(t, "PUT CREATE&overwrite=true", "/new")

	body, upload := io.Pipe()
	req, err := http.NewRequestWithContext(t.Context(), "PUT", c.redirect(t, "PUT CREATE", "/during"), body)
	must(t, err)
	answered := make(chan string, 1)
	go func() {
		resp, err := c.http.Do(req)
		if err != nil {
			answered <- err.Error()
			return
		}
		_ = resp.Body.Close()
		answered <- resp.Status
	}()
	_, err = upload.Write(data[:2*blockSize])
	must(t, err)
	clitest.Eventually(t, func() error {
		if r := c.ask(t, "GET GETFILESTATUS", "/during"); r.status != http.StatusOK {
			return fmt.Errorf("%s", r.body)
		}
		return nil
	})

	must(t, c.namenodes[0].Close())
	c.namenodes = c.namenodes[1:]
	_, err = upload.Write(data[2*blockSize:])
	must(t, err)
	must(t, upload.Close())
	want(t, "the upload that was under way", <-answered, "201 Created")
	c.wantFile(t, "/during", "", data)
	for range 6 { // A datanode begins with either namenode.
		want(t, "create", c.send(t, "PUT", create, data).status, http.StatusCreated)
		want(t, "open", slices.Equal(c.send(t, "GET", open, nil).body, data), true)
	}
}

func TestOnlyConfiguredNamenodesAreDialled(t *testing.T) {
	t.Parallel()
	same := map[string]string{"herdfs.cluster.id": "shared"}
	a, b, stranger := newCluster(t, 1, same), newCluster(t, 1, same), newCluster(t, 1, nil)
	a.addDatanodes(t, 1, map[string]string{
		"dfs.nameservices": "a,b", "dfs.namenode.rpc-address.a": a.namenodes[0].Addr(), "dfs.namenode.rpc-address.b": b.namenodes[0].Addr(),
	})
	a.do(t, "PUT CREATE", "/f", []byte("a"))
	b.do(t, "PUT CREATE", "/f", []byte("b"))
	a.wantFile(t, "/f", "", []byte("a"))
	b.wantFile(t, "/f", "", []byte("b"))

	open := func(node int, namenode string) response {
		return a.send(t, "GET", url(a.datanodes[node].HTTPAddr(), "/f", "OPEN&namenoderpcaddress="+namenode), nil)
	}
	want(t, "by name", string(open(0, "b").body), "b")
	for _, namenode := range []string{stranger.namenodes[0].Addr(), "c", ""} {
		want(t, "among several nameservices", open(0, namenode).status, http.StatusBadRequest)
	}
	a.addDatanodes(t, 1, nil)
	want(t, "with one nameservice", string(open(1, stranger.namenodes[0].Addr()).body), "a")
	a.mu.Lock()
	defer a.mu.Unlock()
	want(t, "the stranger was dialled", slices.Contains(a.dialled, stranger.namenodes[0].Addr()), false)
}
