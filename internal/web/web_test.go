package web_test

import (
	"bufio"
	"context"
	"errors"
	"fmt"
	"io"
	"net"
	"net/http"
	"os"
	"strings"
	"testing"

	"herdfs/hadooprpc"
	"herdfs/internal/config"
	"herdfs/internal/web"
)

func TestRouting(t *testing.T) {
	r, err := newRig(t, nil)
	must(t, err)
	for _, pattern := range []string{"GET /{$}", "/files/", "GET /files/special", "PUT /item", "DELETE /item"} {
		r.Handle(pattern, web.Users, func(w http.ResponseWriter, request *http.Request, _ *hadooprpc.Call) {
			_, _ = io.WriteString(w, pattern+" has "+request.URL.Path+web.Param(request, "op"))
		})
	}
	r.Handle("/panic", web.Users, func(http.ResponseWriter, *http.Request, *hadooprpc.Call) { panic("oops") })
	r.start()
	for line, want := range map[string]string{
		"/":                       "200 GET /{$} has /",
		"HEAD /":                  "200",
		"/files":                  "200 /files/ has /files",
		"/files//a/../admins%25":  "200 /files/ has /files//a/../admins%",
		"/files/special":          "200 GET /files/special has",
		"PUT /files/special":      "200 /files/ has",
		"/files/?x=1&OP=a;b+c&op": "has /files/a;b c",
		"/filesystem":             `404 … "exception":"FileNotFoundException"`,
		"/item":                   "405",
		"/panic":                  "EOF",
	} {
		r.want(line, want)
	}
	if got, _ := r.send("OPTIONS /files/a"); got != "200 " {
		t.Errorf("OPTIONS has reached a handler: %s", got)
	}
	wantText(t, r.want("POST /item", "405").Get("Allow"), "DELETE, PUT")
	wantText(t, r.log(), "oops")
}

func TestSimpleCallers(t *testing.T) {
	r := startRig(t, settings{"dfs.cluster.administrators": "ada ops"})
	for line, want := range map[string]string{
		"/users":                                  "<dr.who (auth:SIMPLE)>",
		"/users?User.Name=una/edge@R":             "<una (auth:SIMPLE)>",
		"/users?ugi=una,staff":                    "<una (",
		"/users?user.name=una&delegation=x":       "<una (auth:SIMPLE)>",
		"/holders?user.name=una":                  "<una (auth:SIMPLE)>",
		"/users?user.name=una&doas=una":           "<una (auth:SIMPLE)>",
		"/users?user.name=hive&doAs=una":          "<una (auth:PROXY) via hive (auth:SIMPLE)>",
		"/users?user.name=hive&doas=sue":          `403 … "exception":"AuthorizationException" … not allowed to impersonate sue`,
		"/holders?doas=una":                       `403 … "exception":"SecurityException" … dr.who is not allowed`,
		"/monitors":                               "200",
		"/operators":                              "200",
		"/admins":                                 "403 … dfs.cluster.administrators",
		"/admins?user.name=ada":                   "200",
		"/admins?user.name=oli":                   "200",
		"/admins?user.name=sue":                   "200",
		"/admins?user.name=" + config.UserName():  "200",
		"/users?ugi=" + strings.Repeat("u", 2000): "403 … the limit is 1024",
	} {
		r.want(line, want)
	}

	strict := startRig(t, settings{
		"hadoop.security.authorization": "true", "hadoop.security.instrumentation.requires.admin": "true",
		"hadoop.http.authentication.simple.anonymous.allowed": "false",
	})
	strict.want("/anyone", "200")
	strict.want("/users", "401 … user.name")
	strict.want("/monitors?user.name=una", "403")
	strict.want("/operators?user.name=una", "403")
	strict.want("/operators", "200 <sue", cookieOf(strict.want("OPTIONS /operators?user.name=sue", "200")))
	strict.want("/users", "200 <una", cookieOf(strict.want("/users?user.name=una", "200")))

	closed := startRig(t, settings{"hadoop.http.authentication.type": "kerberos"})
	closed.want("/anyone", "200")
	closed.want("/users?user.name=una", "403 … hadoop.http.authentication.type")
}

func TestBrowsers(t *testing.T) {
	r, err := newRig(t, settings{"hadoop.http.header.Strict-Transport-Security": "max-age=60"})
	must(t, err)
	r.Handle("GET /repair", web.Users, web.Changing(func(http.ResponseWriter, *http.Request, *hadooprpc.Call) {}))
	r.start()
	const foreign = "Sec-Fetch-Site: cross-site"
	r.want("/users", "200", foreign)
	r.want("POST /users", "403 … another site", foreign)
	r.want("POST /users", "403", "Origin: http://elsewhere.test")
	r.want("POST /users", "200", "Sec-Fetch-Site: same-origin")
	r.want("PUT /holders", "200", foreign)
	r.want("/repair", "403", foreign)
	r.want("/repair", "200", "Sec-Fetch-Site: none")
	header := r.want("/missing", "404")
	for name, want := range map[string]string{
		"X-Content-Type-Options": "nosniff", "X-Frame-Options": "SAMEORIGIN", "Cache-Control": "no-store", "Strict-Transport-Security": "max-age=60",
	} {
		wantText(t, header.Get(name), want)
	}
}

// open sends the start of a request, and leaves the connection open.
func (r *rig) open(request string) net.Conn {
	addr, _ := r.Addrs()
	conn, err := new(net.Dialer).DialContext(r.t.Context(), "tcp", addr)
	must(r.t, err)
	r.t.Cleanup(func() { _ = conn.Close() })
	_, err = io.WriteString(conn, request)
	must(r.t, err)
	return conn
}

func TestStalledPeersAreCutOff(t *testing.T) {
	t.Parallel()
	r, err := newRig(t, settings{"hadoop.http.idle_timeout.ms": "1000", "herdfs.http.stall.timeout": "50"})
	must(t, err)
	failed := make(chan error, 2)
	r.Handle("/copy", web.Users, func(w http.ResponseWriter, request *http.Request, _ *hadooprpc.Call) {
		_, err := io.Copy(io.Discard, request.Body)
		for err == nil {
			_, err = w.Write(make([]byte, 1<<20))
		}
		failed <- err
	})
	r.start()
	r.open("PUT /copy HTTP/1.1\r\nHost: h\r\nContent-Length: 9\r\n\r\nhalf")
	r.open("GET /copy HTTP/1.1\r\nHost: h\r\n\r\n")
	inHeaders, unread := r.open("GET /users HTTP/1.1\r\n"), r.open("PUT /missing HTTP/1.1\r\nHost: h\r\nContent-Length: 9\r\n\r\n")
	for _, conn := range []net.Conn{inHeaders, unread} {
		_, _ = io.Copy(io.Discard, conn) // returns once the server has closed it
		if err := <-failed; !errors.Is(err, os.ErrDeadlineExceeded) {
			t.Errorf("a stalled transfer ended with %v", err)
		}
	}
}

func TestAnEarlyAnswerArrives(t *testing.T) {
	r, err := newRig(t, settings{"hadoop.http.authentication.simple.anonymous.allowed": "false"})
	must(t, err)
	r.Handle("/early", web.Users, func(w http.ResponseWriter, _ *http.Request, _ *hadooprpc.Call) {
		web.WriteException(w, http.StatusConflict, errors.New("no"))
	})
	r.start()
	const size = 16 << 20 // more than sockets hold
	for target, status := range map[string]string{"/early": "401", "/early?user.name=una": "409"} {
		head := fmt.Sprintf("PUT %s HTTP/1.1\r\nHost: h\r\nContent-Length: %d\r\n", target, size)
		answer := func(from *bufio.Reader) string {
			response, err := http.ReadResponse(from, nil)
			must(t, err)
			return text(t, response)
		}
		wantText(t, answer(bufio.NewReader(r.open(head+"\r\n"))), status)
		wantText(t, answer(bufio.NewReader(r.open(head+"Expect: 100-continue\r\n\r\n"))), status)
		whole := bufio.NewReader(r.open(head + "\r\n" + strings.Repeat("x", size) + "GET /anyone HTTP/1.1\r\nHost: h\r\n\r\n"))
		wantText(t, answer(whole), status)
		wantText(t, answer(whole), "200")
	}
}

func TestATransferMayPause(t *testing.T) {
	t.Parallel()
	r, err := newRig(t, settings{"hadoop.http.idle_timeout.ms": "1000"})
	must(t, err)
	begun := make(chan struct{})
	r.Handle("/echo", web.Users, func(w http.ResponseWriter, request *http.Request, _ *hadooprpc.Call) {
		close(begun)
		body, _ := io.ReadAll(request.Body)
		_, _ = w.Write(body)
	})
	r.start()
	paused := r.open("PUT /echo HTTP/1.1\r\nHost: h\r\nContent-Length: 8\r\n\r\nhalf")
	<-begun
	_, _ = io.Copy(io.Discard, r.open("")) // It is cut off for idling, and began later.
	_, err = io.WriteString(paused, "rest")
	must(t, err)
	response, err := http.ReadResponse(bufio.NewReader(paused), nil)
	must(t, err)
	wantText(t, text(t, response), "200 halfrest")
}

// hold adds /hold, whose handler signals, and then waits to be released or cut off.
func (r *rig) hold() (entered, release chan struct{}) {
	entered, release = make(chan struct{}), make(chan struct{})
	r.Handle("/hold", web.Users, func(w http.ResponseWriter, request *http.Request, _ *hadooprpc.Call) {
		entered <- struct{}{}
		select {
		case <-release:
			_, _ = io.WriteString(w, "released")
		case <-request.Context().Done():
		}
	})
	return entered, release
}

const holdRequest = "GET /hold HTTP/1.1\r\nHost: h\r\n\r\n"

func TestSilentConnectionsGiveWay(t *testing.T) {
	r, err := newRig(t, settings{"herdfs.http.max.connections": "1"})
	must(t, err)
	entered, _ := r.hold()
	r.start()
	silent := r.open("")
	r.open(holdRequest)
	<-entered
	if _, err := silent.Read(make([]byte, 1)); !errors.Is(err, io.EOF) {
		t.Errorf("the silent connection: %v", err)
	}
	r.want("/users", "503 … limit of 1 connections (herdfs.http.max.connections")
}

func TestLongHeadersAreRefused(t *testing.T) {
	r := startRig(t, nil)
	r.want("/users", "200", "Padding: "+strings.Repeat("x", 60_000))
	r.want("/users", "431", "Padding: "+strings.Repeat("x", 80_000))
}

func TestShutdown(t *testing.T) {
	r, err := newRig(t, nil)
	must(t, err)
	entered, release := r.hold()
	r.start()
	silent, finishing := r.open(""), r.open(holdRequest)
	<-entered
	stuck := r.open(holdRequest)
	<-entered

	ctx, expire := context.WithCancel(t.Context())
	stopped := make(chan struct{})
	go func() {
		defer close(stopped)
		r.Shutdown(ctx)
	}()
	_, _ = io.Copy(io.Discard, silent)
	release <- struct{}{} // to the one that has waited longer, or else the other
	answers := make(chan string)
	for _, conn := range []net.Conn{finishing, stuck} {
		go func() {
			response, err := http.ReadResponse(bufio.NewReader(conn), nil)
			if err != nil {
				answers <- "cut off"
				return
			}
			answers <- text(t, response)
		}()
	}
	wantText(t, <-answers, "200 released")
	expire()
	wantText(t, <-answers, "cut off")
	<-stopped
}
