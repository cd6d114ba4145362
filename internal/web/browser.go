package web

import (
	"errors"
	"net/http"
	"slices"
	"strings"

	"herdfs/hadooprpc"
	"herdfs/internal/config"
)

// readHeaders returns those of every response. A handler may replace them.
func readHeaders(r *config.Reader) http.Header {
	const keyFrames, prefix = "dfs.xframe.value", "hadoop.http.header."
	headers := http.Header{}
	headers.Set("Cache-Control", "no-store")
	headers.Set("Content-Security-Policy", "default-src 'none'")
	headers.Set("Referrer-Policy", "same-origin") // A URL may hold a token.
	headers.Set("X-Content-Type-Options", "nosniff")
	if r.Bool("dfs.xframe.enabled", true) {
		frames := r.String(keyFrames, "SAMEORIGIN")
		if !slices.Contains([]string{"DENY", "SAMEORIGIN", "ALLOW-FROM"}, frames) {
			r.Fail(keyFrames, errors.New("it must be DENY, SAMEORIGIN or ALLOW-FROM"))
		}
		headers.Set("X-Frame-Options", frames)
	}
	for _, key := range r.Keys(prefix) {
		if r.Has(key) {
			headers.Set(strings.TrimPrefix(key, prefix), r.String(key, ""))
		}
	}
	return headers
}

// checkOrigin refuses a change that a page of another site has had a browser ask for, with its
// user's ticket or its place behind a firewall. GET, HEAD and OPTIONS count as no change.
func checkOrigin(r *http.Request) error {
	if new(http.CrossOriginProtection).Check(r) != nil {
		return refusef(http.StatusForbidden, accessControlException, "A page of another site may not make this request")
	}
	return nil
}

// Changing is for a handler that, like some of Hadoop's, makes changes on a GET. Another site
// cannot call it by a link or an image.
func Changing(handler Handler) Handler {
	return func(w http.ResponseWriter, r *http.Request, call *hadooprpc.Call) {
		change := *r
		change.Method = http.MethodPost
		if err := checkOrigin(&change); err != nil {
			WriteException(w, http.StatusForbidden, err)
			return
		}
		handler(w, r, call)
	}
}
