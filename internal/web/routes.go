package web

import (
	"fmt"
	"net/http"
	"slices"
	"strings"

	"herdfs/hadooprpc"
)

// Who says who may call a route. Its text is that of the tables in docs/http.md.
type Who string

// On a simple cluster everyone is authenticated, as whoever they claim to be.
const (
	// Anyone is for probes that reveal nothing. The handler's call has only its addresses.
	Anyone Who = "anyone"
	// Users are all who are authenticated.
	Users Who = "users"
	// Monitors are Users, or Admins if hadoop.security.instrumentation.requires.admin is on;
	// and, as dr.who, the holders of herdfs.http.monitor.certificates.
	Monitors Who = "monitors"
	// Operators are Admins or, as in Hadoop, everyone on a simple cluster that does not have
	// hadoop.security.authorization on.
	Operators Who = "operators"
	// Admins are the daemon's own user, the supergroup and dfs.cluster.administrators.
	Admins Who = "administrators"
	// TokenHolders are Users on a simple cluster. On a secure one they have shown a delegation
	// token that has NOT been checked: the handler must do nothing but by calling a namenode
	// with [Token].
	TokenHolders Who = "token holders"
)

// A Handler serves a request whose caller has been let in. The call has no id. If it may answer
// without reading a large body, it sets a Content-Length, so that the answer is sure to arrive.
type Handler func(w http.ResponseWriter, r *http.Request, call *hadooprpc.Call)

// A Route is what was given to [Server.Handle].
type Route struct {
	Pattern string
	Who     Who
}

type route struct {
	Route
	method, path string
	subtree      bool
	handler      Handler
}

// Handle adds a route. It panics if the pattern is malformed or taken.
//
// A pattern is a path, after a method and a space if the route has only one; GET takes in HEAD.
// A path that ends in a slash stands for all below it, and for itself without the slash, unless
// "{$}" follows. The longest match wins. Unlike [http.ServeMux], the server never cleans or
// redirects a path, since what follows the route may be a file's name.
//
// The server answers OPTIONS itself, unless the pattern names it or the route is for [TokenHolders].
func (s *Server) Handle(pattern string, who Who, handler Handler) {
	added := route{Route: Route{pattern, who}, path: pattern, handler: handler}
	if method, path, ok := strings.Cut(pattern, " "); ok {
		added.method, added.path = method, path
	}
	added.subtree = strings.HasSuffix(added.path, "/")
	added.path = strings.TrimSuffix(added.path, "{$}")
	taken := slices.ContainsFunc(s.routes, func(r route) bool { return r.Pattern == pattern })
	if taken || !strings.HasPrefix(added.path, "/") || strings.ContainsAny(added.path, "{ ") {
		panic(fmt.Sprintf("web: the pattern %q is malformed or taken", pattern))
	}
	s.routes = append(s.routes, added)
	slices.SortStableFunc(s.routes, func(a, b route) int { return b.rank() - a.rank() })
}

// rank is higher for the route that wins if both match.
func (r *route) rank() int {
	rank := 4 * len(strings.TrimSuffix(r.path, "/"))
	if !r.subtree {
		rank += 2
	}
	if r.method != "" {
		rank++
	}
	return rank
}

func (r *route) covers(path string) bool {
	return path == r.path || r.subtree && strings.HasPrefix(path+"/", r.path)
}

func (r *route) takes(method string) bool {
	if r.method == "" {
		return method != http.MethodOptions || r.Who == TokenHolders
	}
	return r.method == method || r.method == http.MethodGet && method == http.MethodHead
}

// Routes returns every route.
func (s *Server) Routes() (routes []Route) {
	for _, r := range s.routes {
		routes = append(routes, r.Route)
	}
	return routes
}

func (s *Server) find(w http.ResponseWriter, r *http.Request) (*route, error) {
	var allowed []string
	for i := range s.routes {
		switch route := &s.routes[i]; {
		case !route.covers(r.URL.Path):
		case route.takes(r.Method):
			return route, nil
		default:
			allowed = append(allowed, route.method)
		}
	}
	if allowed == nil {
		return nil, refusef(http.StatusNotFound, fileNotFoundException, "Nothing is served at %.200q", r.URL.Path)
	}
	if r.Method == http.MethodOptions {
		// Java's client authenticates so, and wants a 200. No handler has to know.
		return &route{Route: Route{Who: Users}, handler: func(http.ResponseWriter, *http.Request, *hadooprpc.Call) {}}, nil
	}
	slices.Sort(allowed)
	w.Header().Set("Allow", strings.Join(slices.Compact(allowed), ", "))
	return nil, refusef(http.StatusMethodNotAllowed, unsupportedException, "%.200q does not take %.20q", r.URL.Path, r.Method)
}
