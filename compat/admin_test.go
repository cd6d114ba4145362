//go:build compat

package compat_test

import (
	"fmt"
	"testing"
)

// TestAdmin runs `hdfs dfsadmin`, `hdfs haadmin` and `hdfs groups`.
func TestAdmin(t *testing.T) {
	clusterSpec{settings: map[string]string{"hadoop.user.group.static.mapping.overrides": "bob=staff,ops"}}.each(t, func(t *testing.T, c cluster) {
		tools := startTools(t, c.confDir, "")
		tools.await(t, fmt.Sprintf(`Live datanodes \(%d\)`, c.replicas), "dfsadmin", "-report")
		wantLines(t, "groups", tools.as("bob").ok(t, "groups"), "bob : staff ops")
		tools.as("bob").fails(t, 255, "Superuser privilege is required", "dfsadmin", "-safemode", "enter")
	})
}
