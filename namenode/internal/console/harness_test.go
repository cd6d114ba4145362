package console

import (
	"context"
	"html"
	"net/http"
	"net/http/httptest"
	"regexp"
	"strings"
	"testing"
	"time"

	logtest "github.com/sirupsen/logrus/hooks/test"
	"google.golang.org/protobuf/proto"

	"herdfs/hadooprpc"
	"herdfs/internal/balancer"
	"herdfs/internal/web"
	"herdfs/namenode/internal/datanodes"
	"herdfs/namenode/internal/members"
	"herdfs/namenode/internal/repair"
	"herdfs/namenode/internal/vitals"
	"herdfs/ndbschema"
)

// A fake is a cluster in whatever state a test needs. Its administrator is root.
type fake struct {
	state    vitals.Vitals
	samples  []vitals.Sample
	holders  []balancer.Holder
	loads    []vitals.Load
	auth     hadooprpc.Auth
	answer   func(req proto.Message) (proto.Message, error)
	handlers map[string]web.Handler
}

func (*fake) Identity() ndbschema.Cluster                            { return ndbschema.Cluster{ClusterID: "CID-1"} }
func (f *fake) History() []vitals.Sample                             { return f.samples }
func (f *fake) Balancers(context.Context) ([]balancer.Holder, error) { return f.holders, nil }
func (f *fake) Loads(context.Context, time.Duration) []vitals.Load   { return f.loads }

func (f *fake) Vitals(context.Context) vitals.Vitals {
	state := f.state
	for _, d := range state.Datanodes {
		if !d.Dead {
			state.Space.Add(d.Usage())
		}
	}
	return state
}

// newFake returns a healthy cluster, with two datanodes in the zone a and one in b.
func newFake() *fake {
	f := &fake{handlers: map[string]web.Handler{}, state: vitals.Vitals{
		View: &members.View{Members: []ndbschema.Namenode{{Address: "nn1:8020"}}}, Health: new(repair.Tally), Stored: new(vitals.Stored),
		Datanodes: []vitals.Datanode{newDatanode("dn1", "a"), newDatanode("dn2", "a"), newDatanode("dn3", "b")},
	}}
	log, _ := logtest.NewNullLogger()
	Mount(func(pattern string, _ web.Who, h web.Handler) { f.handlers[pattern] = h }, Config{
		Cluster: f, Threshold: 10, Now: time.Now, Log: log,
		IsAmong: func(_ context.Context, call *hadooprpc.Call, who web.Who) bool {
			return who != web.Admins || call.User == "root"
		},
		Invoke: func(_ context.Context, _ *hadooprpc.Call, _, _ string, req, resp proto.Message) error {
			answer, err := f.answer(req)
			if answer != nil {
				proto.Merge(resp, answer)
			}
			return err
		},
	})
	return f
}

func newDatanode(host, zone string) vitals.Datanode {
	storage := datanodes.Storage{Storage: ndbschema.Storage{Type: 1}, Usage: datanodes.Usage{Capacity: 1000, Used: 400, Remaining: 500}}
	return vitals.Datanode{Addr: "192.0.2.1:9866", Node: &datanodes.Node{
		Datanode: ndbschema.Datanode{UUID: "id-" + host, Host: host, IP: "192.0.2.1", TransferPort: 9866, Zone: zone, Rack: "/" + zone + "/r1"}, Storages: []datanodes.Storage{storage},
	}}
}

// get asks for a page, given relative to the console.
func (f *fake) get(target string) *httptest.ResponseRecorder {
	r, w := httptest.NewRequest(http.MethodGet, root+target, nil), httptest.NewRecorder()
	call := &hadooprpc.Call{User: web.Param(r, web.ParamUser), Auth: f.auth}
	f.handlers["GET "+r.URL.Path](w, r, call)
	return w
}

var (
	inlineTags = regexp.MustCompile(`</?(bdi|mark|code)>`)
	otherTags  = regexp.MustCompile(`<[^>]*>`)
)

// TextOf returns what a page says, with single spaces. The tests on a cluster use it too.
func TextOf(page string) string {
	return html.UnescapeString(strings.Join(strings.Fields(otherTags.ReplaceAllString(inlineTags.ReplaceAllString(page, ""), " ")), " "))
}

// Says checks a page's text. A phrase that begins with "!" must not be there.
func Says(t *testing.T, page string, phrases ...string) {
	t.Helper()
	text := TextOf(page)
	for _, phrase := range phrases {
		if rest, unwanted := strings.CutPrefix(phrase, "!"); strings.Contains(text, rest) == unwanted {
			t.Errorf("want %q in: %.3000s", phrase, text)
		}
	}
}

// shows checks a page's status and text.
func (f *fake) shows(t *testing.T, target string, status int, phrases ...string) {
	t.Helper()
	w := f.get(target)
	if w.Code != status {
		t.Errorf("%s has the status %d, want %d: %s", target, w.Code, status, TextOf(w.Body.String()))
	}
	Says(t, w.Body.String(), phrases...)
}
