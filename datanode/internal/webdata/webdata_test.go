package webdata

import (
	"context"
	"errors"
	"net"
	"net/http"
	"net/http/httptest"
	"strings"
	"testing"
	"time"

	"herdfs/hadooprpc"
	"herdfs/internal/bubble"
	"herdfs/internal/config"
	"herdfs/internal/security"
	"herdfs/internal/tokens"
)

// Whole clusters are tested in internal/webhdfs.

func TestAbsentNamenodeIsTriedLast(t *testing.T) {
	bubble.Test(t, func(t *testing.T) {
		h := New(Settings{}, func(ctx context.Context, _ string) (net.Conn, error) {
			<-ctx.Done()
			return nil, ctx.Err()
		})
		dialFor := func(patience time.Duration) {
			ctx, cancel := context.WithTimeout(t.Context(), patience)
			defer cancel()
			_, _ = h.dialNamenode(ctx, "tcp", "a")
		}
		firsts := func() (count int) {
			for range 100 {
				if h.absences.order([]string{"a", "b"})[0] == "a" {
					count++
				}
			}
			return count
		}
		if dialFor(time.Millisecond); firsts() == 0 {
			t.Error("it is blamed for a request that ended")
		}
		if dialFor(time.Second); firsts() != 0 {
			t.Error("it comes first just after it failed")
		}
		if time.Sleep(absenceTime); firsts() == 0 {
			t.Error("it is never forgiven")
		}
	})
}

func TestSecureDatanodeNeedsAToken(t *testing.T) {
	settings := Settings{Security: security.Settings{Kerberos: true}, Nameservices: []config.Nameservice{{Addrs: []string{"nn:1"}}}}
	h := New(settings, func(context.Context, string) (net.Conn, error) {
		t.Error("a namenode was dialled")
		return nil, errors.New("no network")
	})
	for _, token := range []string{"", "!", tokens.URLString(tokens.None())} {
		w := httptest.NewRecorder()
		h.Serve(w, httptest.NewRequest(http.MethodGet, "/webhdfs/v1/f?op=OPEN&delegation="+token, nil), &hadooprpc.Call{User: "hdfs"})
		if w.Code != http.StatusForbidden || !strings.Contains(w.Body.String(), `"InvalidToken"`) {
			t.Errorf("the token %q: %d %s", token, w.Code, w.Body)
		}
	}
}
