//go:build compat

package compat_test

import (
	"fmt"
	"os"
	"slices"
	"strings"
	"testing"
	"time"

	"golang.org/x/sync/errgroup"

	"herdfs/internal/mysqltest"
	"herdfs/ndbschema"
)

// The tree is big enough to be seen being walked. Its depth sees to that, since a
// walk takes at least a round trip for each level.
const (
	treeRoot  = "/tree"
	treeDirs  = 1 + treeChains*treeDepth
	treeFiles = treeChains

	treeChains, treeDepth = 8, 250
)

// testSubtrees kills namenodes in the middle of a recursive delete by someone who
// is not a superuser, which freezes the tree and walks it, and then in the middle
// of reclaiming it.
func testSubtrees(t *testing.T, database *mysqltest.Server) {
	c := startHACluster(t, database)
	c.startDatanodes()
	client := startJVM(t, c.confDir).newClient(t)
	c.plantTree(client)

	t.Log("the delete is not resent, and nobody touches the tree")
	walker := c.leader().namenodeProcess
	c.killInUnresentDelete(walker)
	start := time.Now()
	awaitRows(c, ndbschema.Freezes, "none", func(rows []ndbschema.Freeze) bool { return len(rows) == 0 })
	t.Logf("the tree thawed after %v", since(start))
	c.start(walker)
	c.wantWholeTree(client)

	t.Log("the delete is not resent, and a writer waits beneath")
	walker = c.awaitMembers(c.namenodes)[1].namenodeProcess
	c.killInUnresentDelete(walker)
	start = time.Now()
	must(t, client.expect("true", "mkdirs", chainEnd(0)+"/new"))
	t.Logf("the writer waited %v", since(start))
	must(t, client.expect("true", "delete", chainEnd(0)+"/new"))
	c.start(walker)
	c.wantWholeTree(client)

	t.Log("Java resends the delete")
	members := c.awaitMembers(c.namenodes)
	start = time.Now()
	deleted := inBackground(func() error { return client.expect("true", "delete", treeRoot) })
	walker = c.killWalker(members)
	must(t, <-deleted)
	t.Logf("the delete took %v", since(start))

	t.Log("the leader is killed while it reclaims")
	const inodes = treeDirs + treeFiles // besides the root
	leader := slices.DeleteFunc(members, func(m member) bool { return m.namenodeProcess == walker })[0]
	awaitRows(c, ndbschema.InodeRefs, "some reclaimed", func(rows []ndbschema.InodeRef) bool { return len(rows)-1 < inodes*9/10 })
	leader.Stop(os.Kill)
	left := len(rowsOf(c, ndbschema.InodeRefs)) - 1
	if t.Logf("it left %d of %d inodes", left, inodes); left == 0 {
		t.Error("the kill came too late")
	}
	must(t, client.expect("", "list", "/"))
	c.checkTables()
	c.awaitBlockFiles(t, 0)
}

func chainEnd(chain int) string {
	path := fmt.Sprint(treeRoot, "/", chain)
	return path + strings.Repeat("/d", treeDepth-1)
}

func (c *haCluster) plantTree(client *javaClient) {
	c.t.Helper()
	var chains errgroup.Group
	chains.SetLimit(4)
	planter := c.pin(c.namenodes[0])
	for chain := range treeChains {
		chains.Go(func() error { return planter.mkdirs(chainEnd(chain)) })
	}
	must(c.t, chains.Wait())
	for chain := range treeFiles {
		must(c.t, client.create(chainEnd(chain)+"/file", c.replicas))
		must(c.t, client.finish(fmt.Append(nil, chain)))
	}
}

func (c *haCluster) wantWholeTree(client *javaClient) {
	c.t.Helper()
	summary, err := connect(c.t, c.addr).GetContentSummary(treeRoot)
	must(c.t, err)
	if dirs, files := summary.DirectoryCount(), summary.FileCount(); dirs != treeDirs || files != treeFiles {
		c.t.Fatalf("the tree has %d directories and %d files, want %d and %d", dirs, files, treeDirs, treeFiles)
	}
	for chain := range treeFiles {
		must(c.t, client.expect(fmt.Sprint(chain), "read", chainEnd(chain)+"/file"))
	}
	c.checkTables()
}

func (c *haCluster) killInUnresentDelete(nn *namenodeProcess) {
	c.t.Helper()
	members, client := c.awaitMembers(c.namenodes), c.pin(nn)
	deleted := inBackground(func() error { return client.removeAll(treeRoot) })
	c.killWalker(members)
	if <-deleted == nil {
		c.t.Fatal("the kill came after the delete")
	}
}

// killWalker kills the member that next freezes a subtree, while it is frozen.
func (c *haCluster) killWalker(members []member) *namenodeProcess {
	c.t.Helper()
	freeze := awaitRows(c, ndbschema.Freezes, "a frozen subtree", func(rows []ndbschema.Freeze) bool { return len(rows) > 0 })[0]
	i := slices.IndexFunc(members, func(m member) bool { return m.id == freeze.Namenode })
	if i < 0 {
		c.t.Fatalf("the subtree was frozen by %d, which is not a member", freeze.Namenode)
	}
	members[i].Stop(os.Kill)
	if !slices.Contains(rowsOf(c, ndbschema.Freezes), freeze) {
		c.t.Fatal("the kill came after the walk")
	}
	return members[i].namenodeProcess
}
