package web_test

import (
	"context"
	"fmt"
	"io"
	"maps"
	"net/http"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/sirupsen/logrus"
	logtest "github.com/sirupsen/logrus/hooks/test"
	"go.uber.org/goleak"

	"herdfs/hadooprpc"
	"herdfs/internal/host"
	"herdfs/internal/security"
	"herdfs/internal/web"
	"herdfs/internal/web/webtest"
)

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

type settings = map[string]string

func with(base, extra settings) settings {
	all := settings{}
	maps.Copy(all, base)
	maps.Copy(all, extra)
	return all
}

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func wantError(t *testing.T, err error, text string) {
	t.Helper()
	if err == nil || !strings.Contains(err.Error(), text) {
		t.Errorf("got %v, want an error with %q", err, text)
	}
}

// A rig is a server with a route for each kind of caller, which answers with who has called.
type rig struct {
	*web.Server
	t         *testing.T
	transport *http.Transport
	logs      *logtest.Hook
	// skew is added to the server's clock.
	skew atomic.Int64
}

// newRig returns a server that has yet to listen. Only sue is in the supergroup.
func newRig(t *testing.T, s settings, configure ...func(*web.Options)) (*rig, error) {
	r := &rig{t: t, transport: &http.Transport{DisableKeepAlives: true}}
	var log *logrus.Logger
	log, r.logs = logtest.NewNullLogger()
	log.SetLevel(logrus.TraceLevel)
	reader := webtest.Reader(t, with(settings{"hadoop.proxyuser.hive.users": "una", "hadoop.proxyuser.hive.hosts": "127.0.0.1"}, s))
	secure := security.Read(reader)
	opts := web.Options{
		Settings: web.ReadDatanode(reader, secure, "127.0.0.1:0"), Log: log,
		Host: host.Host{Now: func() time.Time { return time.Now().Add(time.Duration(r.skew.Load())) }}.OrReal(),
		GroupsOf: func(_ context.Context, user string) []string {
			return map[string][]string{"sue": {"supergroup"}, "oli": {"ops"}}[user]
		},
	}
	authorizer, err := security.NewAuthorizer(t.Context(), security.ReadPolicy(reader, secure), security.AuthorizerOptions{Now: time.Now, Log: log})
	must(t, err)
	if reader.Err() != nil {
		return nil, reader.Err()
	}
	opts.CheckProxy = authorizer.CheckProxy
	opts.Login, err = security.NewServer(t.Context(), secure, secure.Datanode, "localhost", opts.Host)
	must(t, err)
	for _, f := range configure {
		f(&opts)
	}
	if r.Server, err = web.New(t.Context(), opts); err != nil {
		return nil, err
	}
	t.Cleanup(func() { r.Shutdown(t.Context()) })
	for path, who := range map[string]web.Who{
		"/anyone": web.Anyone, "/users": web.Users, "/monitors": web.Monitors, "/operators": web.Operators, "/admins": web.Admins, "/holders": web.TokenHolders,
	} {
		r.Handle(path, who, func(w http.ResponseWriter, _ *http.Request, call *hadooprpc.Call) {
			_, _ = fmt.Fprintf(w, "<%s>", security.Describe(call))
		})
	}
	return r, nil
}

func startRig(t *testing.T, s settings, configure ...func(*web.Options)) *rig {
	t.Helper()
	r, err := newRig(t, s, configure...)
	must(t, err)
	return r.start()
}

func (r *rig) start() *rig {
	must(r.t, r.Listen(r.t.Context()))
	r.Start()
	return r
}

func (r *rig) url(path string) string { return r.URL("127.0.0.1") + path }

// send takes "METHOD /path" or "/path", and headers as "Name: value". It returns "STATUS BODY".
func (r *rig) send(line string, headers ...string) (string, http.Header) {
	r.t.Helper()
	method, path, ok := strings.Cut(line, " ")
	if !ok {
		method, path = http.MethodGet, line
	}
	request, err := http.NewRequestWithContext(r.t.Context(), method, r.url(path), nil)
	must(r.t, err)
	for _, header := range headers {
		name, value, _ := strings.Cut(header, ": ")
		request.Header.Add(name, value)
	}
	response, err := r.transport.RoundTrip(request)
	if err != nil {
		return err.Error(), nil
	}
	return text(r.t, response), response.Header
}

func text(t *testing.T, response *http.Response) string {
	body, err := io.ReadAll(response.Body)
	must(t, err)
	must(t, response.Body.Close())
	return fmt.Sprint(response.StatusCode, " ", string(body))
}

// want fails unless the answer has each of the parts of want, which " … " separates.
func (r *rig) want(line, want string, headers ...string) http.Header {
	r.t.Helper()
	got, header := r.send(line, headers...)
	for part := range strings.SplitSeq(want, " … ") {
		if !strings.Contains(got, part) {
			r.t.Errorf("%s with %q: got %s, want %s", line, headers, got, want)
			break
		}
	}
	return header
}

// do returns "STATUS BODY", or the client's error.
func do(t *testing.T, client *web.Client, url string) string {
	response, err := client.Do(t.Context(), http.MethodGet, url)
	if err != nil {
		return err.Error()
	}
	return text(t, response)
}

func wantText(t *testing.T, got, want string) {
	t.Helper()
	if !strings.Contains(got, want) {
		t.Errorf("got %s, want %s", got, want)
	}
}

func (r *rig) log() string {
	var all strings.Builder
	for _, entry := range r.logs.AllEntries() {
		line, _ := entry.String()
		all.WriteString(line)
	}
	return all.String()
}

func cookieOf(header http.Header) string {
	value, _, _ := strings.Cut(header.Get("Set-Cookie"), ";")
	return "Cookie: " + value
}
