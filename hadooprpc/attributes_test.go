package hadooprpc

import (
	"strings"
	"testing"

	"google.golang.org/protobuf/proto"

	"herdfs/hadooprpc/internal/ipcpb"
)

func TestAttributesReachEveryCall(t *testing.T) {
	withRig(t, ServerOptions{}, func(t *testing.T, r *rig) {
		for want, attributes := range map[string]map[string]string{"map[]": nil, "map[a:1 b:]": {"a": "1", "b": ""}} {
			c, err := Dial(t.Context(), "rig", ClientOptions{User: "ann", Protocol: testProtocol, Dial: r.dial, Attributes: attributes})
			if err != nil {
				t.Fatal(err)
			}
			for range 2 {
				var got text
				if err := c.Call(t.Context(), "attributes", &text{}, &got); err != nil || got.GetValue() != want {
					t.Errorf("got %q, %v; want %q", got.GetValue(), err, want)
				}
			}
			c.Close()
		}
	})
}

func TestLongAttributesAreRefusedAtBothEnds(t *testing.T) {
	long := map[string]string{"a": strings.Repeat("x", maxAttributes)}
	if _, err := Dial(t.Context(), "nowhere", ClientOptions{User: "ann", Protocol: testProtocol, Attributes: long}); err == nil || !strings.Contains(err.Error(), "limit is 1024") {
		t.Errorf("the client said %v", err)
	}
	sent, err := proto.Marshal(&ipcpb.ConnectionAttributes{Attributes: long})
	var context ipcpb.IpcConnectionContext
	if err != nil || proto.Unmarshal(sent, &context) != nil {
		t.Fatal("cannot make a context:", err)
	}
	if _, err := attached(&context); err == nil || !strings.Contains(err.Error(), "limit is 1024") {
		t.Errorf("the server said %v", err)
	}
}
