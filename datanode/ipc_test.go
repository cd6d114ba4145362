package datanode_test

import (
	"errors"
	"fmt"
	"maps"
	"slices"
	"sync/atomic"
	"testing"
	"time"

	"google.golang.org/protobuf/proto"
	"google.golang.org/protobuf/types/known/emptypb"

	"herdfs/datanode"
	"herdfs/hadooprpc"
	"herdfs/internal/hdfspb"
	"herdfs/internal/host"
	"herdfs/internal/security"
	"herdfs/internal/security/securetest"
	"herdfs/internal/tokens"
	"herdfs/internal/tokens/tokenstest"
	"herdfs/internal/transfer"
)

// secureNode returns a datanode that has yet to start. It has Kerberos, and no handshake on its
// data port.
func secureNode(t *testing.T, realm *securetest.Realm, extra settings) *node {
	all := realm.Settings(settings{security.KeyTransferProtection: "", "ignore.secure.ports.for.testing": "true"}, extra)
	return newNode(t, startNamenode(t, withKey(1), inRealm(t, realm)), all)
}

func inRealm(t *testing.T, realm *securetest.Realm) func(*namenodeState) {
	s := securetest.Read(t, realm.Settings())
	login, err := security.NewServer(t.Context(), s, s.Namenode, "localhost", host.Host{})
	must(t, err)
	return func(s *namenodeState) { s.security = login.RPC(nil) }
}

func (n *node) ipcAddr() string { return fmt.Sprintf("127.0.0.1:%d", n.id().GetIpcPort()) }

func (n *node) callAs(options hadooprpc.ClientOptions, method string, req proto.Message) error {
	c, err := hadooprpc.Dial(n.t.Context(), n.ipcAddr(), options)
	if err != nil {
		return err
	}
	defer c.Close()
	return c.Call(n.t.Context(), method, req, new(emptypb.Empty))
}

// TestWhoMayCallEachMethod has a row for every method of the IPC port.
func TestWhoMayCallEachMethod(t *testing.T) {
	realm := securetest.New(t)
	n := secureNode(t, realm, settings{
		"hadoop.user.group.static.mapping.overrides": "ann=staff;root2=supergroup",
		"hadoop.proxyuser.hdfs.users":                "*", "hadoop.proxyuser.hdfs.hosts": "*",
	})
	// The node serves the other pool too, so the token for that one is genuine.
	maps.Copy(n.opts.Settings, federation(n.nn, startNamenode(t, servingOtherPool, withKey(1), inRealm(t, realm))))
	must(t, n.start())
	n.open(signed(t, writeOp(1, crc32c))).sendOK(transfer.Header{}, []byte("data"))

	type caller = func(protocol string) hadooprpc.ClientOptions
	ann := realm.Client("ann")
	holding := func(token *hdfspb.Token) caller {
		return func(protocol string) hadooprpc.ClientOptions { return ann.WithBlockToken(token, protocol) }
	}
	// This token names the superuser, as does any that the superuser is given.
	reading := tokenstest.Keyring(t, testPool, tokens.KeyringOptions{}, 1).Mint(securetest.Superuser, block(1), tokens.Storages{}, tokens.Read)
	callers := map[string]caller{
		"no credentials": func(protocol string) hadooprpc.ClientOptions {
			return hadooprpc.ClientOptions{User: securetest.Superuser, Protocol: protocol}
		},
		"user":                ann.Datanode,
		"superuser":           realm.Client(securetest.Superuser).Datanode,
		"supergroup":          realm.Client("root2").Datanode,
		"namenode":            realm.Client(securetest.Namenode).Datanode,
		"datanode":            realm.Client(securetest.Datanode).Datanode,
		"datanode for a user": realm.Client(securetest.Datanode).As("ann").Datanode,
		"reader":              holding(reading),
	}
	for reason, token := range wrongTokens(t, block(1), tokens.Read) {
		callers["wrong token: "+reason] = holding(token)
	}

	const client, inter = hdfspb.ClientDatanodeProtocol, hdfspb.InterDatanodeProtocol
	recovered := block(1)
	recovered.NumBytes = new(uint64(4))
	none, operators := new(emptypb.Empty), []string{"superuser", "supergroup", "namenode", "datanode"}
	loggedIn := append([]string{"user", "datanode for a user", "wrong token: no block token"}, operators...) // The last has a ticket.
	unlisted := datanode.IPCMethods()
	for _, row := range []struct {
		protocol, method string
		req              proto.Message
		allowed          []string
	}{
		{client, "getReplicaVisibleLength", &hdfspb.GetReplicaVisibleLengthRequest{Block: block(1)}, []string{"reader"}},
		{client, "getDatanodeInfo", none, loggedIn},
		{client, "getBalancerBandwidth", none, loggedIn},
		{client, "getVolumeReport", none, operators},
		{client, "refreshNamenodes", none, operators},
		{client, "triggerBlockReport", &hdfspb.TriggerBlockReportRequest{Incremental: new(true)}, operators},
		{client, "listReconfigurableProperties", none, operators},
		{client, "getReconfigurationStatus", none, operators},
		{client, "startReconfiguration", none, operators},
		{inter, "initReplicaRecovery", &hdfspb.InitReplicaRecoveryRequest{Block: recoveryOrder(1, stamp+1)}, []string{"datanode"}},
		{
			inter, "updateReplicaUnderRecovery",
			&hdfspb.UpdateReplicaUnderRecoveryRequest{Block: recovered, RecoveryId: new(uint64(stamp + 1)), NewLength: new(uint64(2))}, []string{"datanode"},
		},
		{client, "evictWriters", none, operators},
		{client, "shutdownDatanode", &hdfspb.ShutdownDatanodeRequest{ForUpgrade: new(false)}, operators},
	} {
		unlisted[row.protocol] = slices.DeleteFunc(unlisted[row.protocol], func(method string) bool { return method == row.method })
		before := n.filesOf(1)
		for name, as := range callers {
			if !slices.Contains(row.allowed, name) {
				if err := n.callAs(as(row.protocol), row.method, row.req); !isDenial(err) {
					t.Errorf("%s by %s: got %v, want it denied", row.method, name, err)
				}
			}
		}
		if !maps.Equal(before, n.filesOf(1)) {
			t.Errorf("a refused %s changed the replica", row.method)
		}
		// A recovery can take each step only once, so these also show that no refused call took it.
		if row.method == "startReconfiguration" || row.method == "shutdownDatanode" {
			row.allowed = row.allowed[:1] // A second would meet the first.
		}
		for _, name := range row.allowed {
			if err := n.callAs(callers[name](row.protocol), row.method, row.req); err != nil {
				t.Errorf("%s by %s: %v", row.method, name, err)
			}
		}
	}
	for protocol, methods := range unlisted {
		if len(methods) > 0 {
			t.Errorf("no row says who may call %v of %s", methods, protocol)
		}
	}
}

func isDenial(err error) bool {
	remote, ok := errors.AsType[*hadooprpc.Error](err)
	return ok && slices.Contains([]string{
		"org.apache.hadoop.security.AccessControlException", "javax.security.sasl.SaslException",
		security.AuthorizationException, tokens.InvalidTokenClass,
	}, remote.Class)
}

func TestServiceACLAppliesToTokenHolders(t *testing.T) {
	realm := securetest.New(t)
	n := secureNode(t, realm, settings{security.KeyAuthorization: "true", "security.client.datanode.protocol.acl": "bob"})
	must(t, n.start())
	options := realm.Client("ann").WithBlockToken(mint(t, 1, block(1), tokens.Read), hdfspb.ClientDatanodeProtocol)
	wantError(t, n.callAs(options, "getReplicaVisibleLength", &hdfspb.GetReplicaVisibleLengthRequest{Block: block(1)}), "security.client.datanode.protocol.acl")
}

func TestVisibleLengthTakesATokenWithoutKerberosToo(t *testing.T) {
	var ahead atomic.Int64
	n := newNode(t, startNamenode(t, withKey(1)), tokensOn)
	n.opts.Now = func() time.Time { return time.Now().Add(time.Duration(ahead.Load())) }
	must(t, n.start())
	n.put(signed(t, writeOp(1, crc32c)), []byte("data"))
	_, err := n.visibleLength(block(1))
	wantError(t, err, "no block token")

	simple, err := security.NewClient(security.Settings{}, host.Host{})
	must(t, err)
	c, err := hadooprpc.Dial(t.Context(), n.ipcAddr(), simple.WithBlockToken(mint(t, 1, block(1), tokens.Read), hdfspb.ClientDatanodeProtocol))
	must(t, err)
	defer c.Close()
	var resp hdfspb.GetReplicaVisibleLengthResponse
	req := &hdfspb.GetReplicaVisibleLengthRequest{Block: block(1)}
	must(t, c.Call(t.Context(), "getReplicaVisibleLength", req, &resp))
	wantList(t, []uint64{resp.GetLength()}, 4)
	ahead.Store(int64(2 * tokenstest.Lifetime))
	wantError(t, c.Call(t.Context(), "getReplicaVisibleLength", req, &resp), "expired")
}

// Hadoop's client gives up on a datanode that calls its token invalid.
func TestTokenOfAPoolThatMayBeLoadingIsToBeTriedAgain(t *testing.T) {
	n := startNode(t, startNamenode(t, withKey(1)), tokensOn)
	simple, err := security.NewClient(security.Settings{}, host.Host{})
	must(t, err)
	loading := block(1)
	loading.PoolId = new(otherPool)
	for class, token := range map[string]*hdfspb.Token{
		hadooprpc.RetriableException: mint(t, 1, loading, tokens.Read),
		tokens.InvalidTokenClass:     mint(t, 2, block(1), tokens.Read),
	} {
		_, err := hadooprpc.Dial(t.Context(), n.ipcAddr(), simple.WithBlockToken(token, hdfspb.ClientDatanodeProtocol))
		if remote, ok := errors.AsType[*hadooprpc.Error](err); !ok || remote.Class != class {
			t.Errorf("got %v, want a %s", remote, class)
		}
	}
}

func TestSecureNodeMustProveItself(t *testing.T) {
	n := secureNode(t, securetest.New(t), settings{"ignore.secure.ports.for.testing": "false"})
	wantError(t, n.launch(), "or a port below 1024")
}

func TestRecoveryUnderKerberos(t *testing.T) {
	realm := securetest.New(t)
	a, b := secureNode(t, realm, nil), secureNode(t, realm, nil)
	must(t, errors.Join(a.start(), b.start()))
	a.open(signed(t, writeOp(1, crc32c, b))).sendOK(transfer.Header{}, []byte("data"))
	got := a.lead(recoveryOrder(1, stamp+1, a, b))
	wantList(t, []int{int(got.GetNewLength()), len(got.NewTargets)}, 4, 2)
}
