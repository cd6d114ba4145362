package namenode

import (
	"context"
	"os"
	"path/filepath"
	"slices"
	"sync/atomic"
	"testing"
	"time"

	"google.golang.org/protobuf/types/known/emptypb"

	"herdfs/dal"
	"herdfs/hadooprpc"
	"herdfs/internal/admin"
	"herdfs/internal/config"
	"herdfs/internal/hdfspb"
	"herdfs/internal/ndbrules"
	"herdfs/internal/script"
	"herdfs/internal/security"
	"herdfs/internal/security/securetest"
	"herdfs/internal/storetest"
)

// A site is a namenode whose files a test edits, and its operator.
type site struct {
	*cluster
	*script.Session
	node     *Node
	operator *admin.Client
	// sawQueued is set when the store is used while the queue counts a call as running.
	sawQueued atomic.Bool
}

func startSite(t *testing.T, settings map[string]string) *site {
	s := &site{cluster: newClusterWith(t, ndbrules.New(1, ndbrules.Options{}), settings)}
	s.opts.ConfDir = t.TempDir()
	s.write(config.CoreSite, nil)
	var started atomic.Pointer[Node]
	opts := s.opts
	opts.Store = storetest.Gated(opts.Store, func(context.Context, []dal.Step) error {
		if node := started.Load(); node != nil && node.queue.Stats().Running > 0 {
			s.sawQueued.Store(true)
		}
		return nil
	})
	s.node = s.startWith(opts, nil)
	started.Store(s.node)
	s.Session, s.operator = script.NewSession(t, s.node.Addr()), operator(t, config.UserName(), s.node.Addr())
	return s
}

func (s *site) write(file string, settings map[string]string) {
	must(s.t, config.WriteFile(filepath.Join(s.opts.ConfDir, file), settings))
}

func (s *site) garble(file string) {
	must(s.t, os.WriteFile(filepath.Join(s.opts.ConfDir, file), []byte("<configuration>\n<property>"), 0o600))
}

func (s *site) refresh(subject string) error {
	return s.operator.Refresh(s.t.Context(), subject, "").Err()
}

// try makes a call that has no arguments.
func (s *site) try(options hadooprpc.ClientOptions, method string) error {
	client, err := hadooprpc.Dial(s.t.Context(), s.node.Addr(), options)
	must(s.t, err)
	defer client.Close()
	return client.Call(s.t.Context(), method, new(emptypb.Empty), new(emptypb.Empty))
}

func TestRefreshServiceACLs(t *testing.T) {
	const key = "security.client.protocol.acl"
	s := startSite(t, map[string]string{security.KeyAuthorization: "true"})
	s.write(security.PolicyFile, map[string]string{key: "ann"})
	s.Run("ask msync as=bob")
	must(t, s.refresh(hdfspb.RefreshServiceACL))
	const inForce = "ask msync as=ann\n ask msync as=bob -> AuthorizationException" // on the connection that bob has open
	s.Run(inForce)

	s.garble(security.PolicyFile)
	wantError(t, s.refresh(hdfspb.RefreshServiceACL), "Nothing has changed", security.PolicyFile+":2")
	s.write(security.PolicyFile, map[string]string{"security.client.protocol.hosts": "10.0.0.0/99"})
	wantError(t, s.refresh(hdfspb.RefreshServiceACL), "Nothing has changed", "10.0.0.0/99")
	s.Run(inForce)

	s.write(security.PolicyFile, nil)
	must(t, s.try(hadooprpc.ClientOptions{User: "bob", Protocol: hdfspb.RefreshPolicyProtocol}, "refreshServiceAcl"))
	s.Run("ask msync as=bob")
}

func TestRefreshOtherSubjects(t *testing.T) {
	s := startSite(t, map[string]string{"hadoop.security.group.mapping": "org.apache.hadoop.security.NullGroupsMapping"})
	t.Run("ACLs that are off", func(t *testing.T) {
		s.write(config.CoreSite, map[string]string{security.KeyAuthorization: "true"})
		wantError(t, s.try(hadooprpc.ClientOptions{User: "bob", Protocol: hdfspb.RefreshPolicyProtocol}, "refreshServiceAcl"),
			"AuthorizationException", "Service Level Authorization not enabled!")
	})
	t.Run("groups", func(t *testing.T) {
		const key = "hadoop.user.group.static.mapping.overrides"
		s.write(config.CoreSite, map[string]string{key: "bob=supergroup"})
		s.Run("mkdirs /early as=bob -> AccessControlException")
		must(t, s.refresh(hdfspb.RefreshGroups))
		s.write(config.CoreSite, map[string]string{key: "=staff"})
		wantError(t, s.refresh(hdfspb.RefreshGroups), config.CoreSite, key, "user=group")
		s.Run("mkdirs /late as=bob")
	})
	t.Run("proxy users", func(t *testing.T) {
		proxy := func() error {
			return s.try(hadooprpc.ClientOptions{User: "ann", RealUser: "hive", Protocol: hdfspb.ClientProtocol}, "msync")
		}
		s.write(config.CoreSite, map[string]string{"hadoop.proxyuser.hive.users": "ann", "hadoop.proxyuser.hive.hosts": "127.0.0.1"})
		wantError(t, proxy(), "not allowed to impersonate")
		must(t, s.refresh(hdfspb.RefreshProxyUsers))
		s.garble(config.CoreSite)
		wantError(t, s.refresh(hdfspb.RefreshProxyUsers), config.CoreSite+":2")
		must(t, proxy())
		s.write(config.CoreSite, nil)
		must(t, s.refresh(hdfspb.RefreshProxyUsers))
		wantError(t, proxy(), "not allowed to impersonate")
	})
	t.Run("call queue", func(t *testing.T) {
		const key = "herdfs.namenode.fair.enabled"
		isQueued := func() bool {
			s.sawQueued.Store(false)
			s.Run("mkdirs /queued")
			return s.sawQueued.Load()
		}
		if !isQueued() {
			t.Error("the queue starts off")
		}
		s.write(config.CoreSite, map[string]string{key: "false"})
		must(t, s.refresh(hdfspb.RefreshCallQueue))
		s.write(config.CoreSite, map[string]string{key: "perhaps"})
		wantError(t, s.refresh(hdfspb.RefreshCallQueue), key)
		if isQueued() {
			t.Error("the queue is still on")
		}
	})
	t.Run("an unknown key", func(t *testing.T) {
		wantError(t, s.refresh("acl"), "Identifier 'acl' does not exist. Valid options are: call-queue, groups, proxy-users, service-acl")
	})
}

// With Kerberos, being named by the ACL stands in for being a superuser.
func TestWhoMayRefreshUnderKerberos(t *testing.T) {
	g := startGuarded(t, map[string]string{security.KeyAuthorization: "true", "security.refresh.policy.protocol.acl": "ann"})
	refresh := func(who, protocol, method string) error {
		return g.call(who, protocol, method, new(emptypb.Empty), new(emptypb.Empty))
	}
	must(t, refresh("ann", hdfspb.RefreshPolicyProtocol, "refreshServiceAcl"))
	wantError(t, refresh(securetest.Superuser, hdfspb.RefreshPolicyProtocol, "refreshServiceAcl"), "denied by configured ACL")
	wantError(t, refresh("ann", hdfspb.RefreshCallQueueProtocol, "refreshCallQueue"), "Superuser privilege is required")
}

// An operator who knows one namenode still reaches them all, and each reads its own files.
func TestRefreshReachesEveryNamenode(t *testing.T) {
	s := startSite(t, map[string]string{"herdfs.namenode.heartbeat.interval": "20ms"})
	opts := s.opts
	opts.ConfDir = t.TempDir()
	must(t, config.WriteFile(filepath.Join(opts.ConfDir, config.CoreSite), nil))
	other := s.startWith(opts, nil)
	eventually(t, "the namenodes to meet", func() bool { return s.node.parts.Member().View().HasPeers() })
	s.garble(config.CoreSite)
	got := s.operator.Refresh(t.Context(), hdfspb.RefreshGroups, "")
	if len(got) != 2 || got[0].Error == "" || got[1] != (admin.Refreshed{Namenode: other.Addr()}) {
		t.Errorf("got %+v, want a failure at %s and none at %s", got, s.node.Addr(), other.Addr())
	}
}

func TestReconfigure(t *testing.T) {
	s := startSite(t, nil)
	reconfigure := func(settings map[string]string) (changed []string, _ error) {
		s.write(config.CoreSite, settings)
		done := s.operator.Reconfigure(t.Context(), "")
		for _, change := range done[0].Changes {
			changed = append(changed, change.Key)
		}
		return changed, done.Err()
	}
	s.Run("register dn1\n touch /a/f\n touch /b/f")

	changed, err := reconfigure(map[string]string{keyProtected: "/a", keyRecheck: "-1", "dfs.replication": "1"})
	if wantError(t, err, keyRecheck, "cannot be negative"); !slices.Equal(changed, []string{keyProtected}) {
		t.Errorf("%v have changed", changed)
	}
	s.Run("delete /a recursive=true -> AccessControlException: Cannot delete/rename non-empty protected directory /a")

	_, err = reconfigure(map[string]string{keyProtected: "b"})
	wantError(t, err, keyProtected, "absolute path")
	s.Run("delete /a recursive=true -> AccessControlException")

	state := func() string {
		nodes, err := s.operator.Nodes(t.Context())
		must(t, err)
		return nodes[0].State
	}
	s.advance(5 * time.Minute)
	before := state()
	_, err = reconfigure(map[string]string{keyRecheck: "1000"})
	if must(t, err); before != "stale" || state() != "dead" {
		t.Errorf("the datanode was %s and is %s, want stale and dead", before, state())
	}
	s.Run("delete /a recursive=true -> true")

	s.garble(config.CoreSite)
	wantError(t, s.operator.Reconfigure(t.Context(), "").Err(), config.CoreSite+":2")
}
