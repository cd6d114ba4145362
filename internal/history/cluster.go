package history

import (
	"cmp"
	"crypto/rand"
	"errors"
	"fmt"
	"strings"
	"sync"
	"sync/atomic"
	"testing"

	"google.golang.org/protobuf/proto"

	"herdfs/hadooprpc"
	"herdfs/internal/config"
	"herdfs/internal/hdfspb"
	"herdfs/internal/script"
)

// ordinary is the one user who is not the superuser.
const ordinary = "ordinary"

// A Cluster is connections to namenodes that share a store. It plays their one
// datanode too. It is safe for concurrent use.
type Cluster struct {
	t         testing.TB
	promise   Promise
	namenodes []map[string]*hadooprpc.Client // by user
	clientID  [16]byte
	lastCall  atomic.Int32
	lastRound atomic.Int32

	mu       sync.Mutex
	datanode []*script.Session // one for each namenode
	blocks   sync.Map          // the block that addBlock gave, by the file's id
}

// Connect returns a cluster that lasts as long as t.
func Connect(t testing.TB, promise Promise, addrs ...string) *Cluster {
	t.Helper()
	c := &Cluster{t: t, promise: promise}
	_, _ = rand.Read(c.clientID[:]) // never fails
	for _, addr := range addrs {
		clients := map[string]*hadooprpc.Client{}
		for _, user := range []string{"", ordinary} {
			opts := hadooprpc.ClientOptions{User: cmp.Or(user, config.UserName()), Protocol: hdfspb.ClientProtocol}
			client, err := hadooprpc.Dial(t.Context(), addr, opts)
			if err != nil {
				t.Fatal(err)
			}
			t.Cleanup(func() { client.Close() })
			clients[user] = client
		}
		session := script.NewSession(t, addr)
		session.Run("register dn")
		c.namenodes, c.datanode = append(c.namenodes, clients), append(c.datanode, session)
	}
	return c
}

// asDatanode does something towards each namenode.
func (c *Cluster) asDatanode(do func(*script.Session)) {
	c.mu.Lock()
	defer c.mu.Unlock()
	for _, session := range c.datanode {
		do(session)
	}
}

// store reports that the datanode has finished a file's block, if it has one.
func (c *Cluster) store(file, length uint64) {
	if block := c.block(file, length); block != nil {
		c.asDatanode(func(s *script.Session) {
			s.Label("b", block)
			s.Run(fmt.Sprint("report dn RECEIVED b length=", length))
		})
	}
}

func (c *Cluster) block(file, length uint64) *hdfspb.ExtendedBlock {
	stored, found := c.blocks.Load(file)
	if !found {
		return nil
	}
	block := proto.CloneOf(stored.(*hdfspb.ExtendedBlock))
	block.NumBytes = &length
	return block
}

// send makes one copy of a call, whose paths start from root. Whatever goes wrong
// is an answer, which the model will not have foreseen.
func (c *Cluster) send(namenode int, id int32, root string, o op) answer {
	a, err := c.translate(root, o, func(method string, req, resp proto.Message) error {
		return c.namenodes[namenode][o.user].CallAs(c.t.Context(), hadooprpc.Identity{ClientID: c.clientID, ID: id}, method, req, resp)
	})
	if remote, is := errors.AsType[*hadooprpc.Error](err); is {
		return answer{result: result(remote.Class[strings.LastIndex(remote.Class, ".")+1:]), message: remote.Message}
	}
	if err != nil {
		return answer{result: "no answer", message: err.Error()}
	}
	return a
}
