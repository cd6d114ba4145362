//go:build compat

package compat_test

import (
	"encoding/json"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"syscall"
	"testing"
	"time"

	"herdfs/internal/admin"
	"herdfs/internal/clitest"
	"herdfs/internal/hadooptest"
	"herdfs/internal/sequence"
)

// TestMigrate takes the steps of docs/migration.md, there and back. Each kind of store is
// imported into, backed up, restored into and exported from.
func TestMigrate(t *testing.T) {
	t.Run("embedded", func(t *testing.T) {
		migrate(t, t.TempDir(), newDatabase(t, startDatabase(t)), map[string]string{"dfs.image.compress": "true"})
	})
	t.Run("mysql", func(t *testing.T) { migrate(t, newDatabase(t, startDatabase(t)), t.TempDir(), nil) })
}

func migrate(t *testing.T, store, nextStore string, settings map[string]string) {
	succeed(t, herdfs(t, "version")) // Building it is no part of any downtime.
	m := &migration{migrationSite: newMigrationSite(t, settings)}
	m.startApache()
	m.tools, m.client = startTools(t, m.confDir, t.TempDir()), cluster{confDir: m.confDir}.startSequenceClient(t)
	m.do("mkdirs", "/probe", "755")
	m.probe()
	m.seeRefusals(store)
	m.fill()
	m.remember()

	there := m.moveToHerdFS(store)
	m.finishOpenFiles()
	m.swapDatanodes(false)
	m.writeMore()
	m.takeSmallFilesIn()
	m.moveToStore(nextStore)
	m.swapDatanodes(true)
	back := m.moveToApache(nextStore)
	t.Logf("writes were down for %v on the way to HerdFS, and for %v on the way back", there.Round(100*time.Millisecond), back.Round(100*time.Millisecond))
}

// A migration is a site, and one stock client that runs from its first stage to its last.
type migration struct {
	*migrationSite
	tools  toolbox
	client sequence.Client
	// seen is what the client is to see at the next stage.
	seen []string
	// token is a delegation token that Apache issued, and cancelled one that it has cancelled.
	token, cancelled string
	// lone is the content of /lone, which has one replica.
	lone []byte
}

// as makes a call of Differential.java, which must succeed.
func (m *migration) as(user, verb string, args ...string) string {
	m.t.Helper()
	call := sequence.Call{Verb: verb, User: user, Args: args}
	answer := string(m.client(call))
	if strings.HasPrefix(answer, "threw ") || answer == "false" && verb != "truncate" {
		m.t.Fatalf("%v: %s", call, answer)
	}
	return answer
}

func (m *migration) do(verb string, args ...string) string {
	m.t.Helper()
	return m.as("super", verb, args...)
}

func (m *migration) refuses(user, class, verb string, args ...string) {
	m.t.Helper()
	call := sequence.Call{Verb: verb, User: user, Args: args}
	if answer := string(m.client(call)); !strings.HasPrefix(answer, "threw ") || !strings.Contains(answer, class) {
		m.t.Errorf("%v gave %s, want %s", call, answer, class)
	}
}

func (m *migration) write(user, path string, length int) {
	m.t.Helper()
	m.as(user, "create", path, "644", "CREATE", "2", fmt.Sprint(blockSize), "CRC32C", "", fmt.Sprint(length))
}

// leaveOpen writes and flushes a file, whose path also names the stream.
func (m *migration) leaveOpen(user, path string, length int) {
	m.t.Helper()
	m.as(user, "create", path, "644", "CREATE", "2", fmt.Sprint(blockSize), "CRC32C", path, fmt.Sprint(length), "hflush")
}

// probe returns once a file has been written, and leaves no trace.
func (m *migration) probe() time.Time {
	m.t.Helper()
	m.write("super", "/probe/file", 100_000)
	written := time.Now()
	m.do("delete", "/probe/file", "false")
	m.do("setTimes", "/probe", "1", "1")
	return written
}

func (m *migration) look() []string {
	m.t.Helper()
	seen := m.do("tree", "/quotas") + m.do("portrait") + m.do("listOpen", "/")
	if strings.Contains(seen, "threw ") {
		m.t.Fatalf("the client cannot see everything:\n%s", seen)
	}
	return strings.Split(seen, "\n")
}

func (m *migration) remember() {
	m.t.Helper()
	m.seen = m.look()
	m.wantHealthy()
}

func (m *migration) wantSame(stage string) {
	m.t.Helper()
	if now := m.look(); !slices.Equal(now, m.seen) {
		m.t.Errorf("%s, the client no longer sees\n%s\nbut sees\n%s", stage, strings.Join(without(m.seen, now), "\n"), strings.Join(without(now, m.seen), "\n"))
		m.seen = now
	}
	m.wantHealthy()
	m.t.Logf("%s: %d lines compared, and fsck is healthy", stage, len(m.seen))
}

func without(all, some []string) []string {
	return slices.DeleteFunc(slices.Clone(all), func(s string) bool { return slices.Contains(some, s) })
}

func (m *migration) wantHealthy() {
	m.t.Helper()
	m.tools.await(m.t, `(?s)Over-replicated blocks:\s+0 .*Under-replicated blocks:\s+0 .*is HEALTHY`, "fsck", "/", "-openforwrite")
}

// operate runs a command of herdfs that calls the namenodes.
func (m *migration) operate(args ...string) string {
	m.t.Helper()
	return succeed(m.t, herdfs(m.t, append(args, "--conf", m.confDir)...))
}

func (m *migration) saveNamespace() {
	m.t.Helper()
	m.tools.ok(m.t, "dfsadmin", "-safemode", "enter")
	m.tools.ok(m.t, "dfsadmin", "-saveNamespace")
}

// wantRefusal expects `migrate check` and `migrate import` to fail, and both to say some things.
func (m *migration) wantRefusal(store string, patterns ...string) {
	m.t.Helper()
	for _, args := range [][]string{{"check"}, {"import", "--store", store}} {
		r := clitest.Run(m.t, herdfs(m.t, slices.Concat([]string{"migrate"}, args, []string{"--conf", m.namenodeConf(0), m.nameDir(0)})...))
		for _, pattern := range patterns {
			if said := r.Stdout + r.Stderr; r.Code == 0 || !regexp.MustCompile(pattern).MatchString(said) {
				m.t.Errorf("migrate %s ended with %d, want a refusal with %q:\n%s", args[0], r.Code, pattern, said)
			}
		}
	}
}

// seeRefusals leaves the store as it was, or the import that follows would fail.
func (m *migration) seeRefusals(store string) {
	m.wantRefusal(store, `(?i)edits`)

	m.tools.ok(m.t, "dfs", "-mkdir", "/striped", "/snapped")
	m.tools.ok(m.t, "ec", "-enablePolicy", "-policy", "XOR-2-1-1024k")
	m.tools.ok(m.t, "ec", "-setPolicy", "-policy", "XOR-2-1-1024k", "-path", "/striped")
	m.put("/striped/file", randomBytes("striped", 3000))
	m.tools.ok(m.t, "dfsadmin", "-allowSnapshot", "/snapped")
	m.tools.ok(m.t, "dfs", "-createSnapshot", "/snapped", "monday")
	m.saveNamespace()
	m.wantRefusal(store, `(?is)erasure.*/striped/file`, `(?is)snapshot.*/snapped`)

	m.tools.ok(m.t, "dfsadmin", "-safemode", "leave")
	m.tools.ok(m.t, "dfs", "-deleteSnapshot", "/snapped", "monday")
	m.tools.ok(m.t, "dfs", "-rm", "-r", "/striped", "/snapped")
	m.awaitReplicas(nil)
}

func (m *migration) put(path string, content []byte, options ...string) {
	m.t.Helper()
	local := filepath.Join(m.t.TempDir(), "file")
	must(m.t, os.WriteFile(local, content, 0o644))
	m.tools.ok(m.t, slices.Concat([]string{"dfs"}, options, []string{"-put", local, path})...)
}

func (m *migration) awaitReplicas(want []string) {
	m.t.Helper()
	clitest.Eventually(m.t, func() error {
		if got := m.replicas(); !slices.Equal(got, want) {
			return fmt.Errorf("the datanodes lack %v, and have %v", without(want, got), without(got, want))
		}
		return nil
	})
}

// wantObeyed has the namenodes order a deletion, which a datanode takes only from the one
// that claims the highest transaction.
func (m *migration) wantObeyed() {
	m.t.Helper()
	content := randomBytes(time.Now().String(), 200_000)
	m.put("/probe/doomed", content, "-D", "dfs.replication=3")
	awaitCopies(m.t, content, 3, m.datanodes...)
	m.do("delete", "/probe/doomed", "false")
	m.do("setTimes", "/probe", "1", "1")
	awaitCopies(m.t, content, 0, m.datanodes...)
}

// furnish makes a tree that has something of everything that an image carries.
func (m *migration) furnish(top string) {
	m.t.Helper()
	m.do("mkdirs", top, "755")
	m.do("chmod", top, "1777")
	m.as("alice", "mkdirs", top+"/shared/déjà vu/日本", "750")
	m.as("alice", "setAcl", top+"/shared", "user::rwx,user:bob:r-x,group::r-x,other::---,default:user::rwx,default:group:staff:rw-,default:group::r--,default:other::---")
	for i, length := range []int{0, 1, 700, 20_000, blockSize, 2*blockSize + 12345} {
		m.write("alice", fmt.Sprint(top, "/shared/file", i), length)
	}
	m.as("alice", "modifyAcl", top+"/shared/file2", "user:carol:rw-")
	m.as("alice", "setXAttr", top+"/shared/file2", "user.colour", "300", "CREATE")
	m.as("alice", "setXAttr", top+"/shared", "user.empty", "-1", "CREATE")
	m.do("setXAttr", top+"/shared/file3", "trusted.seal", "16", "CREATE")
	m.do("setXAttr", "/.reserved/raw"+top+"/shared/file3", "raw.mark", "8", "CREATE")
	m.do("chown", top+"/shared/file1", "bob", "staff")
	m.do("setTimes", top+"/shared/file4", "86400123", "172800456")
	m.as("alice", "symlink", top+"/absolute", top+"/shared/file5", "false")
	m.as("alice", "symlink", top+"/dangling", "../nowhere", "false")

	m.as("bob", "create", top+"/crc32", "600", "CREATE", "3", fmt.Sprint(2*blockSize), "CRC32", "", "3000")
	m.write("bob", top+"/appended", 500)
	m.as("bob", "append", top+"/appended", "APPEND", "", "900")
	m.write("bob", top+"/truncated", blockSize+900)
	m.as("bob", "truncate", top+"/truncated", fmt.Sprint(blockSize+100))
	m.write("bob", top+"/joined", 600)
	m.write("bob", top+"/part", 800)
	m.as("bob", "concat", top+"/joined", top+"/part")

	m.do("mkdirs", "/quotas"+top, "755")
	m.do("chown", "/quotas"+top, "alice", "staff")
	m.do("setPolicy", "/quotas"+top, "HOT")
	m.do("setQuota", "/quotas"+top, "3", fmt.Sprint(100*blockSize))
	m.do("setTypeQuota", "/quotas"+top, "DISK", fmt.Sprint(50*blockSize))
	m.write("alice", "/quotas"+top+"/file", 5000)
	m.as("alice", "mkdir", "/quotas"+top+"/last", "755")
	m.do("mkdirs", top+"/cold", "755")
	m.do("setPolicy", top+"/cold", "COLD")
	m.do("setPolicy", top+"/shared/file0", "ONE_SSD")
}

func (m *migration) fill() {
	m.furnish("/apache")
	m.do("setXAttr", "/", "user.root", "4", "CREATE")
	m.lone = randomBytes("lone", 4321)
	m.put("/lone", m.lone, "-D", "dfs.replication=1")
	m.leaveOpen("alice", "/apache/still-writing", blockSize+5000)
	m.leaveOpen("bob", "/apache/abandoned", 7000)
	m.token, m.cancelled = m.as("alice", "getToken", "yarn"), m.as("bob", "getToken", "yarn")
	m.as("bob", "cancelToken", m.cancelled)
}

func (m *migration) wantTokensAndLimits() {
	m.t.Helper()
	m.as("yarn", "renewToken", m.token)
	m.refuses("yarn", "InvalidToken", "renewToken", m.cancelled)
	m.refuses("carol", "AccessControlException", "read", "/apache/shared/file3")
	m.refuses("alice", "NSQuotaExceededException", "mkdir", "/quotas/apache/a", "755")
}

func (m *migration) rollCall() (call admin.RollCall) {
	m.t.Helper()
	must(m.t, json.Unmarshal([]byte(m.operate("migrate", "status", "--json")), &call))
	return call
}

func (m *migration) awaitRollCall(holds func(admin.RollCall) bool) {
	m.t.Helper()
	clitest.Eventually(m.t, func() error {
		if call := m.rollCall(); !holds(call) {
			time.Sleep(200 * time.Millisecond)
			return fmt.Errorf("the roll call is not as it should be:\n%s", call)
		}
		return nil
	})
}

func allAccountedFor(call admin.RollCall) bool {
	return call.State == "ended" && call.EndedBy == "" && call.Blocks > 0 && call.Missing == 0
}

// moveToHerdFS returns how long writes were down. One datanode is slow to join.
func (m *migration) moveToHerdFS(store string) time.Duration {
	m.wantTokensAndLimits()
	before := m.replicas()
	late := m.datanodes[slices.IndexFunc(m.datanodes, func(n *mixedNode) bool { return n.replicaOf(m.lone) != "" })]

	began := time.Now()
	m.saveNamespace()
	m.stopNamenodes()
	late.signal(syscall.SIGSTOP)
	defer late.signal(syscall.SIGCONT)
	succeed(m.t, herdfs(m.t, "migrate", "import", "--conf", m.namenodeConf(0), "--store", store, m.nameDir(0)))
	m.startHerdFS(store)
	down := m.probe().Sub(began)

	m.awaitRollCall(func(call admin.RollCall) bool {
		return call.State == "calling" && call.DatanodesReported == 2 && len(call.FirstMissing) == 1 && call.FirstMissing[0].Path == "/lone"
	})
	if status := m.operate("migrate", "status"); !strings.Contains(status, "/lone") {
		m.t.Errorf("the status does not name /lone:\n%s", status)
	}
	// The probe has been deleted, and its replicas have not. Nor has anything been copied.
	if now := m.replicas(); len(without(before, now)) != 0 || len(without(now, before)) != 2 {
		m.t.Errorf("during the roll call, the datanodes have lost %v and gained %v", without(before, now), without(now, before))
	}
	time.AfterFunc(time.Second, func() { late.signal(syscall.SIGCONT) })
	m.do("read", "/lone") // The client is told to try again.
	m.awaitRollCall(allAccountedFor)
	m.awaitReplicas(before)

	m.wantSame("after the import")
	m.wantTokensAndLimits()
	m.wantObeyed()
	// It would have let this image pass, and the import has left it as it was.
	succeed(m.t, herdfs(m.t, "migrate", "check", "--conf", m.namenodeConf(0), m.nameDir(0)))
	return down
}

func (m *migration) finishOpenFiles() {
	m.t.Helper()
	m.as("alice", "close", "/apache/still-writing", fmt.Sprint(blockSize))
	m.wantLength("/apache/still-writing", 2*blockSize+5000)
	m.do("recoverLease", "/apache/abandoned")
	m.wantLength("/apache/abandoned", 7000)
	m.remember()
}

func (m *migration) wantLength(path string, length int) {
	m.t.Helper()
	if read := m.do("read", path); !strings.HasPrefix(read, fmt.Sprint(length, " bytes")) || m.do("isFileClosed", path) != "true" {
		m.t.Errorf("%s has %s, want %d", path, read, length)
	}
}

// swapDatanodes restarts one datanode at a time as the other kind, on the same directories.
func (m *migration) swapDatanodes(toApache bool) {
	before := m.replicas()
	for _, node := range m.datanodes {
		node.stop()
		node.apache = toApache
		node.start()
		m.tools.await(m.t, "Uptime", "dfsadmin", "-getDatanodeInfo", node.ipcAddr)
		m.wantSame("with " + node.String())
	}
	m.awaitReplicas(before)
}

func (m *migration) writeMore() {
	m.furnish("/herdfs")
	m.as("alice", "append", "/apache/shared/file2", "APPEND", "", "100")
	m.as("alice", "truncate", "/apache/shared/file5", fmt.Sprint(blockSize+1))
	m.as("bob", "rename", "/apache/appended", "/herdfs/renamed")
	m.as("bob", "delete", "/apache/crc32", "false")
	m.remember()
}

// takeSmallFilesIn finds that only those of HerdFS's own making have moved in by themselves.
func (m *migration) takeSmallFilesIn() {
	inspector := cluster{namenodeAddrs: m.service.Addrs}.inspect(m.t)
	stored := func(path string) bool {
		blocks, err := inspector.blocksOf(path)
		must(m.t, err)
		return isStored(blocks[0])
	}
	clitest.Eventually(m.t, func() error {
		if !stored("/herdfs/shared/file3") {
			return errors.New("a small file is still on datanodes")
		}
		return nil
	})
	imported := []string{"/lone", "/apache/shared/file1", "/apache/shared/file2", "/apache/shared/file3", "/apache/abandoned"}
	if i := slices.IndexFunc(imported, stored); i >= 0 {
		m.t.Errorf("%s has moved into the store unasked", imported[i])
	}
	m.operate("admin", "smallfiles", "take", "/")
	if left := slices.DeleteFunc(imported, stored); len(left) > 0 {
		m.t.Errorf("%v have not been taken in", left)
	}
	awaitCopies(m.t, m.lone, 0, m.datanodes...)
	m.wantSame("with small files in the store")
}

func (m *migration) moveToStore(store string) {
	file := filepath.Join(m.t.TempDir(), "backup")
	m.operate("admin", "safemode", "enter")
	m.operate("admin", "backup", file)
	m.stopNamenodes()
	succeed(m.t, herdfs(m.t, "admin", "restore", "--conf", m.namenodeConf(0), "--store", store, file))
	m.startHerdFS(store)
	m.operate("admin", "safemode", "leave")
	m.awaitRollCall(allAccountedFor)
	m.wantSame("after the restore")
	m.wantTokensAndLimits()
	m.wantObeyed()
}

// moveToApache returns how long writes were down.
func (m *migration) moveToApache(store string) time.Duration {
	m.leaveOpen("alice", "/herdfs/still-writing", blockSize+5000)
	m.leaveOpen("bob", "/herdfs/abandoned", 7000)
	ourToken := m.as("carol", "getToken", "yarn")
	m.remember()
	m.operate("admin", "smallfiles", "evict")
	m.wantSame("with small files on datanodes again")
	for i := range m.namenodeDirs {
		must(m.t, os.Rename(m.nameDir(i), m.nameDir(i)+".before"))
	}

	began := time.Now()
	m.stopNamenodes()
	succeed(m.t, herdfs(m.t, "migrate", "export", "--conf", m.namenodeConf(0), "--store", store, m.nameDir(0)))
	must(m.t, hadooptest.RunNamenode(m.t.Context(), m.namenodeDirs[0], "-initializeSharedEdits", "-force"))
	m.startApacheNamenode(0)
	m.activate()
	down := m.probe().Sub(began)

	must(m.t, hadooptest.RunNamenode(m.t.Context(), m.namenodeDirs[1], "-bootstrapStandby", "-nonInteractive"))
	m.startApacheNamenode(1)
	awaitDatanodes(m.t, len(m.datanodes), m.service.Addrs[0])
	m.wantSame("back on Apache")
	m.wantTokensAndLimits()
	m.as("yarn", "renewToken", ourToken)
	m.wantObeyed()
	m.as("alice", "close", "/herdfs/still-writing", fmt.Sprint(blockSize))
	m.wantLength("/herdfs/still-writing", 2*blockSize+5000)
	m.do("recoverLease", "/herdfs/abandoned")
	m.wantLength("/herdfs/abandoned", 7000)
	m.furnish("/again")
	m.wantHealthy()
	return down
}
