//go:build compat

package compat_test

import (
	"fmt"
	"slices"
	"strings"
	"testing"
)

// TestMixedFailover takes away each namenode in turn, and so the owner of each datanode,
// from two datanodes of each kind.
func TestMixedFailover(t *testing.T) {
	eachNamenodes(t, func(t *testing.T, c *mixedCluster) {
		var nodes []*mixedNode
		for _, apache := range []bool{true, true, false, false} {
			nodes = append(nodes, startMixedNode(t, apache, c.settings))
		}
		jvm := startJVM(t, c.confDir)
		for i := range c.namenodeAddrs {
			awaitDatanodes(t, len(nodes), c.namenodeAddrs...)
			c.testLossOf(i, jvm, nodes)
		}
		for _, n := range nodes[2:] {
			log := n.process.Log()
			if hashes, stock := strings.Contains(log, "sent a hash report"), strings.Contains(log, "sent a full block report"); hashes == c.apache || stock != c.apache {
				t.Errorf("%v: sent hash reports: %t; sent stock reports: %t", n, hashes, stock)
			}
		}
	})
}

// testLossOf has work under way when a namenode goes, which only datanodes that obey
// another can finish. A lone namenode stays.
func (c *mixedCluster) testLossOf(namenode int, jvm jvm, nodes []*mixedNode) {
	t := c.t
	open := func(name string) (path string, content []byte, writer *javaClient) {
		path = fmt.Sprint("/", name, namenode)
		content, writer = randomBytes(path, 70_000), jvm.newClient(t)
		must(t, writer.create(path, len(nodes)))
		must(t, writer.write(content, "hflush"))
		return path, content, writer
	}
	doomed, doomedContent, client := open("doomed")
	must(t, client.expect("", "close"))
	awaitCopies(t, doomedContent, len(nodes), nodes...)
	abandoned, abandonedContent, quitter := open("abandoned")
	must(t, quitter.expect("", "abort"))
	growing, start, writer := open("growing")

	if c.lose != nil {
		defer c.lose(namenode)()
	}
	rest := randomBytes("rest of "+growing, blockSize)
	must(t, writer.finish(rest))
	whole := slices.Concat(start, rest)
	must(t, client.expect(string(whole), "read", growing))
	awaitCopies(t, whole[blockSize:], len(nodes), nodes...)

	client.await(t, "recoverLease", abandoned)
	must(t, client.expect(string(abandonedContent), "read", abandoned))
	awaitCopies(t, abandonedContent, len(nodes), nodes...)

	must(t, client.expect("true", "delete", doomed))
	awaitCopies(t, doomedContent, 0, nodes...)
}
