package webnames_test

import (
	"context"
	"crypto/tls"
	"io"
	"iter"
	"net/http"
	"net/http/httptest"
	"net/url"
	"slices"
	"strings"
	"testing"

	"google.golang.org/protobuf/proto"

	"herdfs/hadooprpc"
	"herdfs/internal/hdfspb"
	"herdfs/internal/tokens"
	"herdfs/namenode/internal/webnames"
)

// Whole clusters are tested in internal/webhdfs. These are the cases that one would not produce on demand.

func TestListingIsSentAsItIsRead(t *testing.T) {
	received := make(chan struct{})
	h := &webnames.Handler{Invoke: func(_ context.Context, _ *hadooprpc.Call, _ string, req, resp proto.Message) error {
		if len(req.(*hdfspb.GetListingRequest).StartAfter) > 0 {
			<-received
			return &hadooprpc.Error{Class: hadooprpc.StandbyException}
		}
		page := slices.Repeat([]*hdfspb.HdfsFileStatus{{Path: []byte("name")}}, 1000)
		resp.(*hdfspb.GetListingResponse).DirList = &hdfspb.DirectoryListing{PartialListing: page, RemainingEntries: new(uint32(1))}
		return nil
	}}
	server := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) { h.Serve(w, r, new(hadooprpc.Call)) }))
	defer server.Close()
	resp, err := server.Client().Get(server.URL + "/webhdfs/v1/?op=LISTSTATUS")
	close(received)
	if err != nil {
		t.Fatal(err)
	}
	defer func() { _ = resp.Body.Close() }()
	if body, err := io.ReadAll(resp.Body); err == nil || !strings.Contains(string(body), `"name"`) || strings.Contains(string(body), "]}}") {
		t.Errorf("a listing whose second page fails gave %d bytes, and the error %v", len(body), err)
	}
}

func TestSecureRedirect(t *testing.T) {
	node := func(host string, port uint32) *hdfspb.DatanodeInfo {
		return &hdfspb.DatanodeInfo{Id: &hdfspb.DatanodeID{HostName: &host, InfoPort: new(uint32(1)), InfoSecurePort: &port}}
	}
	h := &webnames.Handler{
		Settings: webnames.Settings{Nameservice: "ns"},
		Datanodes: func(context.Context, *hadooprpc.Call) iter.Seq[*hdfspb.DatanodeInfo] {
			return slices.Values([]*hdfspb.DatanodeInfo{node("plain", 0), node("::1", 2)})
		},
		Invoke: func(_ context.Context, call *hadooprpc.Call, _ string, _, resp proto.Message) error {
			resp.(*hdfspb.GetDelegationTokenResponse).Token = tokens.New(tokens.KindDelegation, []byte(call.User), nil)
			return nil
		},
	}
	issued := tokens.URLString(&hdfspb.Token{Identifier: []byte("alice"), Kind: new("SWEBHDFS delegation")})
	for _, test := range []struct {
		caller       hadooprpc.Call
		query, token string
	}{
		{hadooprpc.Call{User: "alice", RealUser: "gateway", Auth: hadooprpc.AuthKerberos}, "&doas=alice", issued},
		{hadooprpc.Call{User: "alice", Auth: hadooprpc.AuthToken}, "&delegation=own", "own"},
	} {
		w, r := httptest.NewRecorder(), httptest.NewRequest(http.MethodPut, "/webhdfs/v1/f?op=CREATE"+test.query, nil)
		r.TLS = new(tls.ConnectionState)
		h.Serve(w, r, &test.caller)
		want := "https://[::1]:2/webhdfs/v1/f?op=CREATE&delegation=" + url.QueryEscape(test.token) +
			"&namenoderpcaddress=ns&createflag=&createparent=true&overwrite=false"
		if got := w.Header().Get("Location"); got != want {
			t.Errorf("got %d %s%s, want %s", w.Code, got, w.Body, want)
		}
	}
}
