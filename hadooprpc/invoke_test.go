package hadooprpc

import (
	"context"
	"errors"
	"net"
	"strings"
	"testing"
	"testing/synctest"

	"google.golang.org/protobuf/proto"
	"google.golang.org/protobuf/types/known/wrapperspb"

	"herdfs/hadooprpc/internal/ipcpb"
)

func callOf(user string) *Call {
	return &Call{User: user, LocalAddr: &net.UnixAddr{Name: "here"}, RemoteAddr: &net.UnixAddr{Name: "there"}}
}

func (r *rig) invoke(ctx context.Context, user, method, value string) (string, error) {
	var resp text
	err := r.Invoke(ctx, callOf(user), testProtocol, method, wrapperspb.String(value), &resp)
	return resp.GetValue(), err
}

func TestInvokeAnswersAsAConnectionDoes(t *testing.T) {
	withRig(t, ServerOptions{}, func(t *testing.T, r *rig) {
		c := r.client()
		for _, method := range []string{"echo", "proof", "throw", "fail", "panic", "incomplete", "nope"} {
			var want text
			wantErr := c.Call(t.Context(), method, wrapperspb.String("x"), &want)
			got, err := r.invoke(t.Context(), "ann", method, "x")
			remote, _ := errors.AsType[*Error](wantErr)
			local, _ := errors.AsType[*Error](err)
			if got != want.GetValue() || (err == nil) != (wantErr == nil) || err != nil && (local == nil || *local != *remote) {
				t.Errorf("%s = %q, %v; want %q, %v", method, got, err, want.GetValue(), wantErr)
			}
		}
	})
}

func TestInvokeRefusesBadInput(t *testing.T) {
	withRig(t, ServerOptions{}, func(t *testing.T, r *rig) {
		shortID := callOf("ann")
		shortID.ClientID = []byte("x")
		for _, c := range []struct {
			call             *Call
			protocol, method string
			req              proto.Message
			want             string
		}{
			{callOf(""), testProtocol, "echo", &text{}, "needs a user"},
			{&Call{User: "ann"}, testProtocol, "echo", &text{}, "both addresses"},
			{shortID, testProtocol, "echo", &text{}, "client id has 1 bytes"},
			{callOf("ann"), "other", "echo", &text{}, NoSuchProtocolException},
			{callOf("ann"), testProtocol, "strict", &text{}, "not a google.protobuf.StringValue"},
			{callOf("ann"), testProtocol, "strict", &ipcpb.RequestHeader{}, "malformed request for strict"},
		} {
			if err := r.Invoke(t.Context(), c.call, c.protocol, c.method, c.req, &text{}); err == nil || !strings.Contains(err.Error(), c.want) {
				t.Errorf("got %v, want %q", err, c.want)
			}
		}
	})
}

func TestShutdownWaitsForAnAbandonedInvocation(t *testing.T) {
	withRig(t, ServerOptions{}, func(t *testing.T, r *rig) {
		ctx, cancel := context.WithCancel(t.Context())
		go func() { r.checkBlocked(1); cancel() }()
		if _, err := r.invoke(ctx, "ann", "block", ""); !errors.Is(err, context.Canceled) {
			t.Fatalf("got %v, want the context's error", err)
		}
		stopped := make(chan error, 1)
		go func() { stopped <- r.Shutdown(t.Context()) }()
		synctest.Wait()
		if len(stopped) != 0 {
			t.Fatal("the server stopped with a handler running")
		}
		if _, err := r.invoke(t.Context(), "ann", "echo", ""); err == nil || !strings.Contains(err.Error(), StandbyException) {
			t.Errorf("during a shutdown, got %v", err)
		}
		close(r.release)
		if err := <-stopped; err != nil {
			t.Error(err)
		}
	})
}
