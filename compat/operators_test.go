//go:build compat

package compat_test

import (
	"strings"
	"testing"

	"herdfs/internal/clitest"
)

// TestClientsOfOperators runs Hadoop's tools for users and for operators. It is part of
// the suite "clients".
func TestClientsOfOperators(t *testing.T) {
	clusterSpec{settings: map[string]string{
		"hadoop.user.group.static.mapping.overrides": "alice=supergroup;bob=staff,ops",
		"hadoop.proxyuser.alice.hosts":               "127.0.0.1",
		"hadoop.proxyuser.alice.groups":              "ops",
	}}.each(t, func(t *testing.T, c cluster) {
		a := c.install(t, "hadoop")
		wantLines(t, "groups", a.run(t, "org.apache.hadoop.hdfs.tools.GetGroups", "bob"), "bob : staff ops")

		mkdirAs := func(user string) clitest.Result {
			cmd := a.java(t, "org.apache.hadoop.fs.FsShell", "-mkdir", "/tmp/"+user)
			cmd.Env = append(cmd.Env, "HADOOP_PROXY_USER="+user)
			return clitest.Run(t, cmd)
		}
		if r := mkdirAs("bob"); r.Code != 0 {
			t.Errorf("alice cannot act for bob: %s", r.Stderr)
		}
		if r := mkdirAs("carol"); !strings.Contains(r.Stderr, "User: alice is not allowed to impersonate carol") {
			t.Errorf("acting for carol ended with %d: %s", r.Code, r.Stderr)
		}
		wantLines(t, "-stat", c.ok(t, "-stat", "%n %u", "/tmp/*"), "bob bob")

		report := a.run(t, "org.apache.hadoop.hdfs.tools.DFSAdmin", "-report")
		if strings.Count(report, "Decommission Status : Normal") != c.replicas {
			t.Errorf("want %d datanodes in the report:\n%s", c.replicas, report)
		}
	})
}
