// Package webdata is a datanode's half of WebHDFS: the operations that move a file's bytes.
//
// It serves each request as a client of the whole cluster, in the caller's name and with none of
// the datanode's own credentials. So it is the namenodes that check a token, and what it allows.
package webdata

import (
	"cmp"
	"context"
	"errors"
	"io/fs"
	"net"
	"net/http"
	"strings"
	"sync/atomic"
	"syscall"

	"herdfs/client"
	"herdfs/hadooprpc"
	"herdfs/internal/config"
	"herdfs/internal/webhdfs"
)

// A Handler serves WebHDFS.
type Handler struct {
	Settings
	dial         func(ctx context.Context, addr string) (net.Conn, error)
	nameservices atomic.Pointer[[]config.Nameservice]
	absences     absences
}

// New returns a handler that opens every connection with dial.
func New(s Settings, dial func(ctx context.Context, addr string) (net.Conn, error)) *Handler {
	h := &Handler{Settings: s, dial: dial}
	h.SetNameservices(s.Nameservices)
	return h
}

// SetNameservices replaces those of the settings, for the requests that begin after it.
func (h *Handler) SetNameservices(all []config.Nameservice) { h.nameservices.Store(&all) }

// An exchange is a request that is being answered.
type exchange struct {
	*Handler
	*webhdfs.Request
	w      http.ResponseWriter
	r      *http.Request
	caller *hadooprpc.Call
}

// Serve answers a request. On a secure cluster nothing is known of the caller but its token.
func (h *Handler) Serve(w http.ResponseWriter, r *http.Request, caller *hadooprpc.Call) {
	q, err := h.Parse(r)
	if err == nil {
		err = webhdfs.CheckPath(q.Path)
	}
	if err == nil {
		err = exchange{h, q, w, r, caller}.serve()
	}
	if err != nil {
		webhdfs.Fail(w, err)
	}
}

// serve has written nothing if it returns an error.
func (x exchange) serve() error {
	switch x.r.Method + " " + x.Op {
	case "GET OPEN":
		return x.exception(x.read(x.open))
	case "GET GETFILECHECKSUM":
		return x.exception(x.read(x.checksum))
	case "PUT CREATE":
		return x.exception(x.create())
	case "POST APPEND":
		return x.exception(x.append())
	case "OPTIONS CREATE":
		// A page of any origin may upload, since it must bring its credentials in the URL.
		x.allowOrigins(http.MethodPut)
		x.w.Header().Set("Access-Control-Allow-Headers", "accept")
		x.w.Header().Set("Access-Control-Max-Age", "1728000")
		return nil
	}
	return webhdfs.Errorf(webhdfs.IllegalArgument, "Invalid operation %s", cmp.Or(x.Op, "null"))
}

func (x exchange) allowOrigins(method string) {
	x.w.Header().Set("Access-Control-Allow-Origin", "*")
	x.w.Header().Set("Access-Control-Allow-Methods", method)
}

// exception gives a client's error the class that Hadoop's client would have raised.
func (x exchange) exception(err error) error {
	if remote, ok := errors.AsType[client.Error](err); ok {
		message, _, _ := strings.Cut(remote.Message(), "\n\tat ") // Apache's namenode adds a stack trace.
		return webhdfs.Errorf(remote.Exception(), "%s", message)
	}
	switch {
	case errors.Is(err, syscall.EISDIR):
		return webhdfs.Errorf(webhdfs.NotFound, "Path is not a file: %s", x.Path)
	case errors.Is(err, fs.ErrNotExist):
		return webhdfs.Errorf(webhdfs.NotFound, "File does not exist: %s", x.Path)
	case errors.Is(err, fs.ErrInvalid):
		return webhdfs.Errorf(webhdfs.HadoopIllegalArgument, "%v", err)
	case errors.Is(err, errors.ErrUnsupported):
		return webhdfs.Errorf(webhdfs.Unsupported, "%v", err)
	}
	return err
}
