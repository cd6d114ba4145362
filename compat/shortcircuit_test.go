//go:build compat

package compat_test

import (
	"crypto/rand"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"testing"

	"herdfs/internal/clitest"
	"herdfs/internal/hadooptest"
	"herdfs/internal/monitor/monitortest"
)

const (
	keyShortCircuit  = "dfs.client.read.shortcircuit"
	keySocketTraffic = "dfs.client.domain.socket.data.traffic"
)

// TestShortCircuit shows that Hadoop's client reads a local datanode's files by itself.
func TestShortCircuit(t *testing.T) {
	library, err := hadooptest.NativeLibrary(t.Context())
	if errors.Is(err, errors.ErrUnsupported) {
		t.Skip(err)
	}
	must(t, err)
	t.Setenv("JDK_JAVA_OPTIONS", fmt.Sprintf(`"-Djava.library.path=%s"`, library)) // for Apache's servers too
	classes := t.TempDir()
	compile, err := hadooptest.Java(t.Context(), "hadoop", "", slices.Concat(quickStart, []string{
		"com.sun.tools.javac.Main", "-proc:none", "-d", classes, javaSource("RemoteClient"), javaSource("LocalClient"),
	})...)
	must(t, err)
	succeed(t, compile)

	for name, settings := range map[string]map[string]string{
		"plain": {"dfs.domain.socket.path": filepath.Join(socketDir(t), "dn")},
		"tokens": {
			"dfs.domain.socket.path":        filepath.Join(socketDir(t), "dn._PORT"),
			"dfs.block.access.token.enable": "true", "dfs.encrypt.data.transfer": "true",
		},
	} {
		t.Run(name, func(t *testing.T) {
			settings[keyShortCircuit], settings[keyGrace] = "true", "200ms"
			r := startLocalRig(t, clusterSpec{datanodes: 1, settings: settings}, classes)
			t.Run("changes", r.testChanges)
			t.Run("open file", r.testOpenFile)
			t.Run("data traffic", r.testDataTraffic)
			if name == "plain" && !*onApache { // With _PORT, a namenode's blocks never come to the socket.
				t.Run("small file", r.testSmallFile)
			}
			if warning := regexp.MustCompile(`.*(BlockReaderFactory|DomainSocket|ShortCircuit|DfsClientShm).*`).FindString(r.jvm.Log()); warning != "" {
				t.Errorf("the client logged: %s", warning)
			}
			t.Run("legacy reader", r.testLegacyReader) // which warns
		})
	}
}

// socketDir is not temporary, since anyone may write to /tmp and so no datanode will listen there.
func socketDir(t *testing.T) string {
	t.Helper()
	cache, err := os.UserCacheDir()
	must(t, err)
	must(t, os.MkdirAll(cache, 0o700))
	dir, err := os.MkdirTemp(cache, "herdfs-") //nolint:usetesting // see above
	must(t, err)
	t.Cleanup(func() { must(t, os.RemoveAll(dir)) })
	return dir
}

type localRig struct {
	cluster
	jvm jvm
}

func startLocalRig(t *testing.T, spec clusterSpec, classes string) localRig {
	var r localRig
	if *onApache {
		spec.settings["ignore.secure.ports.for.testing"] = "true"
		r.cluster = spec.startApache(t)
	} else {
		r.cluster = spec.startHerdFS(t, t.TempDir(), 1)
	}
	cmd, err := hadooptest.Java(t.Context(), "hadoop", r.confDir+string(os.PathListSeparator)+classes, append(slices.Clone(quickStart), "LocalClient")...)
	must(t, err)
	server := clitest.Start(t, isolated(cmd))
	r.jvm = jvm{server, server.Ready()}
	return r
}

// newClient returns one with caches of its own.
func (r localRig) newClient(t *testing.T, settings ...string) *javaClient {
	return r.jvm.newClient(t, append(settings, "dfs.client.context", rand.Text())...)
}

func putLocal(t *testing.T, c *javaClient, path string, size int) []byte {
	t.Helper()
	content := randomBytes(rand.Text(), size)
	must(t, c.create(path, 1))
	must(t, c.finish(content))
	return content
}

// wantLocalRead checks a file's content, and how much of that came by short circuit.
func wantLocalRead(t *testing.T, c *javaClient, path string, content []byte, shortCircuited int) {
	t.Helper()
	must(t, c.expect(string(content), "read", path))
	must(t, c.expect(fmt.Sprint(shortCircuited), "shortCircuitBytes"))
}

func (r localRig) testChanges(t *testing.T) {
	const path = "/changing"
	c := r.newClient(t)
	wantStale := func(replicas int) {
		t.Helper()
		clitest.Eventually(t, func() error { return c.expect(fmt.Sprint(replicas), "staleReplicas") })
	}
	changedInPlace := 1
	if *onApache {
		changedInPlace = 0 // It recalls no descriptors that still lead to the replica.
	}
	content := putLocal(t, c, path, 2*blockSize+100_001)
	wantLocalRead(t, c, path, content, len(content))
	wantStale(0)

	more := randomBytes("more", 70_003)
	must(t, c.expect("", "append", path))
	must(t, c.finish(more))
	wantStale(changedInPlace)
	content = append(content, more...)
	wantLocalRead(t, c, path, content, len(content))
	wantStale(0)

	content = content[:2*blockSize+70_777]
	must(t, c.expect("false", "truncate", path, fmt.Sprint(len(content))))
	c.await(t, "isFileClosed", path)
	wantStale(changedInPlace)
	wantLocalRead(t, c, path, content, len(content))
	wantStale(0)

	must(t, c.expect("true", "delete", path))
	content = putLocal(t, c, path, blockSize+70_005)
	wantLocalRead(t, c, path, content, len(content))
	wantStale(3)
}

func (r localRig) testOpenFile(t *testing.T) {
	c, content := r.newClient(t), randomBytes("open", 100_001)
	must(t, c.create("/open", 1))
	must(t, c.write(content, "hflush"))
	wantLocalRead(t, c, "/open", content, 0)
	must(t, c.expect("", "close"))
	wantLocalRead(t, c, "/open", content, len(content))
}

func (r localRig) testDataTraffic(t *testing.T) {
	c := r.newClient(t, keyShortCircuit, "false", keySocketTraffic, "true")
	content := putLocal(t, c, "/traffic", blockSize+5)
	must(t, c.expect("", "forbidTcp", "true"))
	defer func() { must(t, c.expect("", "forbidTcp", "false")) }()
	wantLocalRead(t, c, "/traffic", content, 0)
}

func (r localRig) testLegacyReader(t *testing.T) {
	c := r.newClient(t, "dfs.client.use.legacy.blockreader.local", "true")
	wantLocalRead(t, c, "/legacy", putLocal(t, c, "/legacy", 100_001), 0)
}

// testSmallFile has the client ask the datanode for a block that only the namenode has.
func (r localRig) testSmallFile(t *testing.T) {
	c, inspector := r.newClient(t), r.inspect(t)
	small, large := putLocal(t, c, "/small", 700), putLocal(t, c, "/large", 100_001)
	clitest.Eventually(t, func() error {
		blocks, err := inspector.blocksOf("/small")
		if err == nil && (!isStored(blocks[0]) || slices.ContainsFunc(r.blockFiles(t), func(file string) bool {
			return filepath.Base(file) == fmt.Sprint("blk_", blocks[0].GetB().GetBlockId())
		})) {
			return errors.New("the small file still has its replica")
		}
		return err
	})
	for range 300 {
		wantLocalRead(t, c, "/small", small, 0)
	}
	wantLocalRead(t, c, "/large", large, len(large))
	blocks, err := inspector.blocksOf("/large")
	must(t, err)
	datanode := monitortest.Node{T: t, Addr: fmt.Sprint("127.0.0.1:", blocks[0].GetLocs()[0].GetId().GetInfoPort())}
	datanode.AwaitMetrics(`transfer_errors_total{op="REQUEST_SHORT_CIRCUIT_FDS"} 300`)

	c = r.newClient(t, keyShortCircuit, "false", keySocketTraffic, "true")
	wantLocalRead(t, c, "/small", small, 0)
	must(t, c.expect("", "forbidTcp", "true"))
	defer func() { must(t, c.expect("", "forbidTcp", "false")) }()
	wantLocalRead(t, c, "/large", large, 0)
}
