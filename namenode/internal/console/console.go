// Package console is the namenode's web console: pages that are made on the server, change
// nothing, and load nothing from elsewhere.
//
// It holds no rule of access. Whatever names a file is asked for by RPC, as the caller.
package console

import (
	"context"
	"net/http"
	"time"

	"github.com/sirupsen/logrus"
	"google.golang.org/protobuf/proto"

	"herdfs/hadooprpc"
	"herdfs/internal/balancer"
	"herdfs/internal/web"
	"herdfs/namenode/internal/space"
	"herdfs/namenode/internal/vitals"
	"herdfs/ndbschema"
)

// root is where the pages are. They link to each other by relative URLs, so a proxy may move it.
const root = "/console/"

// A Cluster answers what is no secret from those who may monitor it, except for Loads.
type Cluster interface {
	Identity() ndbschema.Cluster
	Vitals(context.Context) vitals.Vitals
	History() []vitals.Sample
	Balancers(context.Context) ([]balancer.Holder, error)
	// Loads has an entry for each namenode.
	Loads(ctx context.Context, span time.Duration) []vitals.Load
}

// Config is what a console works with.
type Config struct {
	Cluster Cluster
	// Invoke is [hadooprpc.Server.Invoke].
	Invoke func(ctx context.Context, call *hadooprpc.Call, protocol, method string, req, resp proto.Message) error
	// IsAmong is [web.Server.IsAmong].
	IsAmong func(context.Context, *hadooprpc.Call, web.Who) bool
	// Threshold is the automatic balancer's, by which evenness is judged whether or not it is on.
	Threshold   float64
	AutoBalance bool
	Now         func() time.Time
	Log         logrus.FieldLogger
}

type console struct {
	Config
	walks *space.Walks
}

// Mount adds the console's routes with handle, which is [web.Server.Handle].
func Mount(handle func(string, web.Who, web.Handler), config Config) {
	c := &console{config, space.NewWalks(config.Now)}
	for _, p := range []struct {
		name string
		who  web.Who
		show func(*visit) error
	}{
		{"overview", web.Monitors, c.overview},
		{"datanodes", web.Monitors, c.datanodes},
		{"datanode", web.Monitors, c.datanode},
		{"progress", web.Monitors, c.progress},
		{"activity", web.Monitors, c.activity},
		{"open", web.Monitors, c.openFiles},
		{"files", web.Users, c.files},
		{"space", web.Users, c.space},
		{"deleted", web.Users, c.deleted},
	} {
		handle("GET "+root+p.name, p.who, c.serve(p.name, p.show))
	}
	handle("GET "+root, web.Users, c.serveRest)
	handle("GET /{$}", web.Users, c.serveRest)
	handle("GET /dfshealth.html", web.Users, c.serveBookmark("overview"))
	handle("GET /explorer.html", web.Users, c.serveBookmark("files"))
}

// serve makes a handler of a page, which returns an error only if it has written nothing.
func (c *console) serve(page string, show func(*visit) error) web.Handler {
	return func(w http.ResponseWriter, r *http.Request, call *hadooprpc.Call) {
		v := c.newVisit(w, r, call, page)
		if web.Param(r, paramKeep) != "" {
			v.redirect(v.submitted())
		} else if err := show(v); err != nil {
			v.explain(err)
		}
	}
}
