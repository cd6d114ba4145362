//go:build compat

package compat_test

import (
	"os"
	"path/filepath"
	"strings"
	"testing"

	"google.golang.org/protobuf/types/known/emptypb"

	"herdfs/hadooprpc"
	"herdfs/internal/config"
	"herdfs/internal/hdfspb"
	"herdfs/internal/security"
)

func (c *adminCluster) testServiceACLs(t *testing.T) {
	policy := filepath.Join(c.serverDir, security.PolicyFile)
	bobIsRefused := func() {
		t.Helper()
		for _, addr := range c.namenodeAddrs {
			c.as("bob").fails(t, 1, "User bob .*is not authorized for protocol", "dfs", "-ls", "hdfs://"+addr+"/")
		}
	}
	must(t, config.WriteFile(policy, map[string]string{"security.client.protocol.acl.blocked": "bob"}))
	c.as("bob").ok(t, "dfs", "-ls", "/")
	c.atEach(t, "Refresh service acl successful", "-refreshServiceAcl")
	bobIsRefused()

	must(t, os.WriteFile(policy, []byte("<configuration><property>"), 0o644))
	cause := security.PolicyFile + ":1"
	if *onApache {
		cause = "Unexpected EOF"
	}
	c.fails(t, toolFailure, cause, "dfsadmin", "-refreshServiceAcl")
	bobIsRefused()

	must(t, config.WriteFile(policy, nil))
	c.as("carol").ok(t, "dfsadmin", "-refreshServiceAcl")
	c.as("bob").ok(t, "dfs", "-ls", "/")
}

func (c *adminCluster) testUsers(t *testing.T) {
	wantLines(t, "groups", c.as("bob").ok(t, "groups"), "bob : staff ops")
	wantLines(t, "groups", c.ok(t, "groups", "bob", "no-such-user"), "bob : staff ops", "no-such-user :")

	wantProxy := func(allowed bool) {
		t.Helper()
		for _, addr := range c.namenodeAddrs {
			client, err := hadooprpc.Dial(t.Context(), addr, hadooprpc.ClientOptions{User: "bob", RealUser: "hive", Protocol: hdfspb.ClientProtocol})
			if err == nil {
				err = client.Call(t.Context(), "getServerDefaults", new(emptypb.Empty), new(emptypb.Empty))
				_ = client.Close() // Apache hangs up when it refuses.
			}
			if (err == nil) != allowed || err != nil && !strings.Contains(err.Error(), "not allowed to impersonate") {
				t.Errorf("hive acts for bob at %s: %v", addr, err)
			}
		}
	}
	c.configure(t, map[string]string{
		"hadoop.proxyuser.hive.groups": "ops", "hadoop.proxyuser.hive.hosts": "127.0.0.1", "hadoop.user.group.static.mapping.overrides": "bob=ops",
	})
	wantProxy(false)
	c.atEach(t, "Refresh super user groups configuration successful", "-refreshSuperUserGroupsConfiguration")
	wantProxy(true)
	c.atEach(t, "Refresh user to groups mapping successful", "-refreshUserToGroupsMappings")
	c.atEach(t, "Refresh call queue successful", "-refreshCallQueue")

	if *onApache { // It only empties its cache.
		return
	}
	wantLines(t, "groups", c.ok(t, "groups", "bob"), "bob : ops")
	c.configure(t, map[string]string{"hadoop.proxyuser.hive.hosts": "10.0.0.0/99", "herdfs.namenode.fair.window": "wide"})
	c.fails(t, toolFailure, `hadoop.proxyuser.hive.hosts: .*10.0.0.0/99`, "dfsadmin", "-refreshSuperUserGroupsConfiguration")
	c.fails(t, toolFailure, `herdfs.namenode.fair.window: "wide"`, "dfsadmin", "-refreshCallQueue")
	wantProxy(true)
}

func (c *adminCluster) testGenericRefresh(t *testing.T) {
	if r := c.run(t, "dfsadmin", "-refresh", c.addr, "nothing"); r.Code != toolFailure {
		t.Errorf("an unknown key ends with %d", r.Code)
	}
	herdFSOnly(t)
	c.configure(t, map[string]string{"hadoop.user.group.static.mapping.overrides": "bob=guests"})
	wantLines(t, "-refresh", c.dfsadmin(t, "-refresh", c.addr, "groups"), "Refresh Responses:", "", "groups: Success (exit 0)")
	wantLines(t, "groups", c.ok(t, "groups", "-fs", "hdfs://"+c.addr, "bob"), "bob : guests")
	c.fails(t, toolFailure, "Valid options are: call-queue, groups, proxy-users, service-acl", "dfsadmin", "-refresh", c.addr, "nothing")
	c.fails(t, toolFailure, "groups takes no arguments", "dfsadmin", "-refresh", c.addr, "groups", "now")
}

func (c *adminCluster) testReconfig(t *testing.T) {
	const keyProtected, keyLimit = "fs.protected.directories", "dfs.block.invalidate.limit"
	reconfig := func(op string) []string { return []string{"dfsadmin", "-reconfig", "namenode", c.addr, op} }
	wantMatch(t, c.ok(t, reconfig("properties")...), `^Node \[`+c.addr+`\] Reconfigurable properties:\n`, "\n"+keyProtected+"\n")
	wantMatch(t, c.ok(t, reconfig("status")...), "no task was found")
	c.as("bob").fails(t, 1, "Superuser privilege is required", reconfig("start")...)

	c.dfs(t, "-mkdir", "-p", "/kept/d")
	c.configure(t, map[string]string{keyProtected: "/kept", keyLimit: "many"})
	wantLines(t, "start", c.ok(t, reconfig("start")...), "Started reconfiguration task on node ["+c.addr+"].")
	c.await(t, "and finished at", reconfig("status")...)
	wantMatch(t, c.ok(t, reconfig("status")...),
		"SUCCESS: Changed property "+keyProtected+"\n\tFrom: \"\"\n\tTo: \"/kept\"\n", "FAILED: Change property "+keyLimit+"\n.*\n\tTo: \"many\"\n\tError: ")
	c.fails(t, 1, "protected directory /kept", "dfs", "-rm", "-r", "hdfs://"+c.addr+"/kept")
}

// TestAdminWithKerberos has each of the tools' protocols authenticate to an HA pair.
func TestAdminWithKerberos(t *testing.T) {
	herdFSOnly(t)
	s := startSite(t)
	c := s.start(t, secureSpec{settings: protection("privacy"), pair: true})
	c.addDatanode(false)
	superCache, userCache := s.kinit(t, superuser), s.kinit(t, alice)
	tools := startTools(t, c.confDir, "")
	super, user := tools.as(superCache), tools.as(userCache)

	for command, want := range map[string]string{
		"dfsadmin -report":                                          `Live datanodes \(1\)`,
		"dfsadmin -safemode leave":                                  `(Safe mode is OFF in .*\n){2}`,
		"dfsadmin -refreshNodes":                                    `(.* successful for .*\n){2}`,
		"dfsadmin -refreshServiceAcl":                               `(.* successful for .*\n){2}`,
		"dfsadmin -refreshUserToGroupsMappings":                     `(.* successful for .*\n){2}`,
		"dfsadmin -refreshSuperUserGroupsConfiguration":             `(.* successful for .*\n){2}`,
		"dfsadmin -refreshCallQueue":                                `(.* successful for .*\n){2}`,
		"dfsadmin -reconfig namenode " + c.addrs[1] + " properties": "dfs.heartbeat.interval",
		"haadmin -checkHealth nn2":                                  "^$",
	} {
		wantMatch(t, super.ok(t, strings.Fields(command)...), want)
		if r := user.run(t, strings.Fields(command)...); r.Code == 0 || !strings.Contains(r.Stderr, "Superuser privilege is required") {
			t.Errorf("alice's %s ended with %d: %s", command, r.Code, r.Stderr)
		}
	}
	wantMatch(t, super.ok(t, "dfsadmin", "-refresh", c.addrs[0], "groups"), "groups: Success")
	wantMatch(t, user.ok(t, "haadmin", "-getAllServiceState"), `^(\S+ +active +\n){2}$`)
	wantMatch(t, user.ok(t, "groups"), `^alice\S* : staff\n$`)

	wantMatch(t, succeed(t, c.tool(t, superCache, "admin", "refresh", "service-acl")), `(\S+ +refreshed\n){2}`)
	wantMatch(t, succeed(t, c.tool(t, superCache, "admin", "service-state")), `(\S+ +active +healthy\n){2}`)
	wantLines(t, "groups", succeed(t, c.tool(t, userCache, "admin", "groups")), "alice : staff")
}
