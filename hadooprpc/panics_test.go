package hadooprpc

import (
	"net"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"herdfs/hadooprpc/internal/ipcpb"
)

func TestAPanicWhileDecodingEndsOneConnection(t *testing.T) {
	withRig(t, ServerOptions{}, func(t *testing.T, r *rig) {
		r.protocols[testProtocol].methods["where"].newInvocation = func() *invocation { panic("on purpose") }
		p := r.peer().send(greeting(), callFrame(1, "block", "begun"), callFrame(2, "where", strings.Repeat("x", 2*readBufferSize)))
		p.expectFailure(ipcpb.RpcResponseHeader_FATAL, failure{fatalUnknown, serverException, "internal error in decoding"})
		close(r.release)
		p.expect(1, "begun")
		p.expectClosed()
		r.checkLogged("decoding panicked")
		if got := r.held(); got != 0 {
			t.Errorf("%d bytes were not given back", got)
		}
		r.checkServes()
	})
}

func TestAPanicOfAnObserverFailsNothing(t *testing.T) {
	observe := func(string, string) func(time.Duration, time.Duration, error) {
		return func(time.Duration, time.Duration, error) { panic("on purpose") }
	}
	withRig(t, ServerOptions{MaxCalls: 1, Observe: observe}, func(_ *testing.T, r *rig) {
		r.checkServes()
		r.checkServes()
		r.checkLogged("observer panicked")
	})
}

type unwritable struct{ net.Conn }

func (unwritable) Write([]byte) (int, error) { panic("on purpose") }

func TestAPanicWhileWritingEndsOneConnection(t *testing.T) {
	withRig(t, ServerOptions{}, func(t *testing.T, r *rig) {
		near, far := net.Pipe()
		r.pipes <- unwritable{far}
		newPeer(t, near, nil).send(greeting(), callFrame(1, "echo", "x")).expectClosed()
		synctest.Wait()
		r.checkLogged("writing panicked")
		r.checkServes()
	})
}
