package console

import (
	"cmp"
	"context"
	"net/http"
	"net/url"
	"strconv"
	"time"

	"google.golang.org/protobuf/proto"

	"herdfs/hadooprpc"
	"herdfs/internal/hdfspb"
	"herdfs/internal/version"
	"herdfs/internal/web"
	"herdfs/ndbschema"
)

const (
	// paramKeep holds a whole query within a form. A browser would change a name with a line
	// break, a NUL or a stray byte if that had a field of its own.
	paramKeep = "keep"
	// paramLive has a page reload itself every liveInterval.
	paramLive    = "live"
	liveInterval = 5 * time.Second
)

// A visit is one request for a page. Templates call its exported methods.
type visit struct {
	console *console
	w       http.ResponseWriter
	r       *http.Request
	call    *hadooprpc.Call

	// Page is the last part of its URL.
	Page string
	Now  time.Time
	// Base leads from the request's URL to the pages.
	Base string
}

func (c *console) newVisit(w http.ResponseWriter, r *http.Request, call *hadooprpc.Call, page string) *visit {
	own := *call
	own.Via = "console"
	return &visit{console: c, w: w, r: r, call: &own, Page: page, Now: c.Now()}
}

func (v *visit) context() context.Context { return v.r.Context() }

// Param returns a parameter of the request.
func (v *visit) Param(name string) string { return web.Param(v.r, name) }

// number returns a parameter that is a count or an id, or 0 if there is none.
func (v *visit) number(name string) (int64, error) {
	n, err := strconv.ParseInt(cmp.Or(v.Param(name), "0"), 10, 64)
	if err != nil || n < 0 {
		return 0, badParam(name, v.Param(name), "a whole number")
	}
	return n, nil
}

// client calls ClientProtocol as the visitor.
func (v *visit) client(ctx context.Context, method string, req, resp proto.Message) error {
	return v.console.Invoke(ctx, v.call, hdfspb.ClientProtocol, method, req, resp)
}

func (v *visit) isAmong(who web.Who) bool { return v.console.IsAmong(v.context(), v.call, who) }

// User is whom the visit acts for.
func (v *visit) User() string { return v.call.User }

// MayChooseUser reports whether users are whoever they say they are.
func (v *visit) MayChooseUser() bool { return v.call.Auth == hadooprpc.AuthSimple }

// A tab is a page in the bar at the top.
type tab struct{ Page, Label string }

// Tabs returns, in order, those that the visitor may open.
func (v *visit) Tabs() (tabs []tab) {
	if v.isAmong(web.Monitors) {
		tabs = []tab{{"overview", "Overview"}, {"datanodes", "Datanodes"}, {"progress", "Progress"}, {"activity", "Activity"}, {"open", "Open files"}}
	}
	return append(tabs, tab{"files", "Files"}, tab{"space", "Space"}, tab{"deleted", "Deleted"})
}

// Home leads to the first of them.
func (v *visit) Home() string { return v.Link(v.Tabs()[0].Page) }

// Cluster identifies the namespace.
func (v *visit) Cluster() ndbschema.Cluster { return v.console.Cluster.Identity() }

// Release is the binary's.
func (*visit) Release() string { return version.Read().Release }

// Identity returns the parameters that say who the visitor is. A token is not among them, since
// links get copied.
func (v *visit) Identity() url.Values {
	return with(url.Values{}, web.ParamUser, v.Param(web.ParamUser), web.ParamDoAs, v.Param(web.ParamDoAs))
}

// with sets parameters, given as names and values in turn. An empty value removes one.
func with(query url.Values, params ...string) url.Values {
	for i := 0; i < len(params); i += 2 {
		if query.Del(params[i]); params[i+1] != "" {
			query.Set(params[i], params[i+1])
		}
	}
	return query
}

func href(path string, query url.Values) string {
	return (&url.URL{Path: path, RawQuery: query.Encode()}).String()
}

// Link leads to a page, as the same user.
func (v *visit) Link(page string, params ...string) string {
	return href(v.Base+page, with(v.Identity(), params...))
}

// pageParams are all that any page reads.
var pageParams = []string{"path", "after", "from", "id", "state", "span", "owner", "by", paramLive}

func (v *visit) query(params ...string) url.Values {
	query := v.Identity()
	for _, name := range pageParams {
		with(query, name, v.Param(name))
	}
	return with(query, params...)
}

// Here leads to the same page, with some parameters changed.
func (v *visit) Here(params ...string) string { return href(v.Base+v.Page, v.query(params...)) }

// Keep is the value of [paramKeep] for a form that sets one parameter.
func (v *visit) Keep(but string) string { return "?" + v.query(but, "").Encode() }

// submitted returns the URL that a form with [paramKeep] stands for.
func (v *visit) submitted() string {
	query := v.query()
	if kept, err := url.Parse(v.Param(paramKeep)); err == nil {
		for name, values := range kept.Query() {
			with(query, name, values[0])
		}
	}
	return href(v.Page, query)
}

// redirect leaves the URL relative, which [http.Redirect] would not.
func (v *visit) redirect(to string) {
	v.w.Header().Set("Location", to)
	v.w.WriteHeader(http.StatusSeeOther)
}

// Live reports whether the visitor wants the page to reload itself.
func (v *visit) Live() bool { return v.Param(paramLive) != "" }

// offerReload is for a page of figures that change.
func (v *visit) offerReload() {
	if v.Live() {
		v.reload(liveInterval, v.Here())
	}
}

func (v *visit) reload(after time.Duration, to string) {
	v.w.Header().Set("Refresh", strconv.Itoa(int(after.Seconds()))+"; url="+to)
}
