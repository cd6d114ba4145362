//go:build compat

package compat_test

import (
	"bytes"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"

	"herdfs/internal/clitest"
	"herdfs/internal/hadooptest"
)

// TestAdminFsck has `hdfs fsck` go through the same story on Apache HDFS and on HerdFS, and wants the same
// output and exit codes. It also runs `hadoop daemonlog`.
func TestAdminFsck(t *testing.T) {
	var apache []fsckAnswer
	t.Run("apache", func(t *testing.T) {
		addr, err := hadooptest.FreeAddr(t.Context())
		must(t, err)
		c := clusterSpec{settings: map[string]string{"dfs.namenode.http-address": addr}}.startApache(t)
		apache = tellFsckStory(t, c, startTools(t, c.confDir, ""))
	})
	if *onApache || t.Failed() {
		return
	}
	clusterSpec{datanodes: 1}.each(t, func(t *testing.T, c cluster) {
		conf := filepath.Join(c.dataDir, "conf") // `herdfs dev` has written where its HTTP ports are.
		tools := startTools(t, conf, "")
		for i, got := range tellFsckStory(t, c, tools) {
			if i < len(apache) && got != apache[i] {
				t.Errorf("fsck %s ended with %d after\n%s\nApache's ended with %d after\n%s", got.args, got.code, got.text, apache[i].code, apache[i].text)
			}
		}
		must(t, connect(t, c.addr).MkdirAll("/small", 0o755))
		writeRepeated(t, c, "/small/f", 1, 100)
		tools.await(t, `(?s)len=100 Live_repl=1  \[IN DATABASE\].*Small files held:\t\t1\n.*is HEALTHY`, "fsck", "/small", "-files", "-blocks")
		tools.await(t, `(?s)Rows at odds:\t+0\n.*is HEALTHY`, "fsck", "/")
		checkDaemonLog(t, conf, tools)
	})
}

// An fsckAnswer has nothing that differs between two clusters.
type fsckAnswer struct {
	args, text string
	code       int
}

var fsckParticulars = regexp.MustCompile(`BP-[-\d.]+|blk_\d{5,}(_\d+)?|DS-[-\da-f]+|127\.0\.0\.1:\d+|\w{3} \w{3} \d\d [\d:]+ \w+ \d{4}|\d+ milliseconds|rack: [^/]+|` +
	`\nDatabase:\n( .*\n)+`)

func tellFsckStory(t *testing.T, c cluster, tools toolbox) (answers []fsckAnswer) {
	t.Helper()
	askAs := func(user string, code int, args string) string {
		t.Helper()
		r := tools.as(user).run(t, append([]string{"fsck"}, strings.Fields(args)...)...)
		if r.Code != code {
			t.Errorf("fsck %s ended with %d, want %d:\n%s%s", args, r.Code, code, r.Stdout, r.Stderr)
		}
		answers = append(answers, fsckAnswer{fsckParticulars.ReplaceAllString(args, ""), fsckParticulars.ReplaceAllString(r.Stdout, ""), r.Code})
		return r.Stdout
	}
	ask := func(code int, args string) { t.Helper(); askAs("", code, args) }
	client := connect(t, c.addr)
	ask(0, "/")

	must(t, client.MkdirAll("/d/empty", 0o755))
	must(t, client.Mkdir("/private", 0o700))
	must(t, client.CreateEmptyFile("/d/zero é"))
	writeRepeated(t, c, "/d/healthy", 1, blockSize+100_000)
	writeRepeated(t, c, "/d/short", 3, 100_000)
	open, err := client.CreateFile("/d/open", 1, blockSize, 0o644)
	must(t, err)
	_, err = open.Write(make([]byte, 100_000))
	must(t, err)
	must(t, open.Flush())
	tools.await(t, "Under Construction", "fsck", "/d/open", "-files", "-blocks", "-openforwrite")
	tools.await(t, `\(LIVE\)`, "fsck", "/d/short", "-files", "-blocks", "-replicaDetails")
	for _, args := range []string{
		"/", "/d -files", "/d -files -blocks", "/d -files -blocks -locations", "/d -files -blocks -racks -upgradedomains", "/d -files -blocks -replicaDetails -maintenance",
		"/d -openforwrite", "/d -files -blocks -locations -openforwrite", "/d -showprogress -replicate -includeSnapshots", "/d -list-corruptfileblocks", "/none",
		"-blockId blk_1", "-blockId 7", "-blockId " + blocksOf(t, tools, "/d/healthy")[0] + " -maintenance",
	} {
		ask(0, args)
	}
	must(t, open.Close())
	tools.ok(t, "dfs", "-setrep", "1", "/d/short")
	ask(0, "/d -storagepolicies")
	askAs("bob", 0, "/d/healthy")
	askAs("bob", 255, "/private")
	askAs("bob", 255, "/d -list-corruptfileblocks")

	writeRepeated(t, c, "/d/corrupt", 1, 2*blockSize+100_000)
	writeRepeated(t, c, "/d/missing", 1, 100_000)
	corrupt, missing := blocksOf(t, tools, "/d/corrupt")[1], blocksOf(t, tools, "/d/missing")[0]
	must(t, os.WriteFile(replicaNamed(t, c, corrupt), make([]byte, blockSize), 0o600))
	must(t, os.Remove(replicaNamed(t, c, missing)))
	awaitLoss(t, tools, "/d/corrupt")
	awaitLoss(t, tools, "/d/missing")
	ask(1, "/")
	ask(1, "/d -files -blocks -replicaDetails")
	ask(255, "/d -list-corruptfileblocks")
	ask(255, "-blockId "+corrupt)
	ask(255, "-blockId "+missing)
	ask(1, "/d/missing -move")
	ask(1, "/d -delete")
	ask(0, "/d -files")

	// Apache's -move reads a corrupt block, and fails. So a block goes missing instead.
	data := writeRepeated(t, c, "/d/holed", 1, 2*blockSize+100_000)
	must(t, os.Remove(replicaNamed(t, c, blocksOf(t, tools, "/d/holed")[1])))
	awaitLoss(t, tools, "/d/holed")
	ask(1, "/d/holed -move -delete")
	ask(0, "/lost+found -files")
	for name, want := range map[string][]byte{"0": data[:blockSize], "1": data[2*blockSize:]} {
		if got, err := client.ReadFile("/lost+found/d/holed/" + name); err != nil || !bytes.Equal(got, want) {
			t.Errorf("part %s of the remains has %d bytes, want the %d that were there: %v", name, len(got), len(want), err)
		}
	}
	ask(0, "/d")
	return answers
}

// awaitLoss reads a file until the namenode knows that it has lost a block.
func awaitLoss(t *testing.T, tools toolbox, path string) {
	t.Helper()
	clitest.Eventually(t, func() error {
		tools.run(t, "dfs", "-Ddfs.client.retry.window.base=1", "-cp", "-f", path, "file://"+filepath.Join(t.TempDir(), "f"))
		if r := tools.run(t, "fsck", path, "-list-corruptfileblocks"); r.Code == 0 {
			return fmt.Errorf("no block of %s is missed:\n%s", path, r.Stdout)
		}
		return nil
	})
}

// writeRepeated writes a file in which no two blocks are alike.
func writeRepeated(t *testing.T, c cluster, path string, replication, size int) []byte {
	t.Helper()
	data := bytes.Repeat([]byte("0123456"), size)[:size]
	writeFile(t, c.addr, path, data, replication, blockSize)
	return data
}

func blocksOf(t *testing.T, tools toolbox, path string) []string {
	t.Helper()
	return regexp.MustCompile(`blk_\d+`).FindAllString(tools.ok(t, "fsck", path, "-files", "-blocks"), -1)
}

func replicaNamed(t *testing.T, c cluster, block string) (file string) {
	t.Helper()
	must(t, filepath.WalkDir(c.dataDir, func(path string, entry fs.DirEntry, _ error) error {
		if entry != nil && entry.Name() == block {
			file = path
		}
		return nil
	}))
	return file
}

func checkDaemonLog(t *testing.T, confDir string, tools toolbox) {
	t.Helper()
	server := regexp.MustCompile(`via http://([^/]+)`).FindStringSubmatch(tools.run(t, "fsck", "/small").Stderr)[1]
	for _, step := range []struct{ args, want string }{
		{"-setlevel %s org.apache.hadoop debug", "Submitted Level: debug\nSetting Level to debug ...\nEffective Level: DEBUG\n"},
		{"-setlevel %s org.apache.hadoop loud", "Bad Level : loud\nEffective Level: DEBUG\n"},
		{"-getlevel %s a.B", "Submitted Class Name: a.B\nLog Class: HerdFS, which has one level for all classes\nEffective Level: DEBUG\n"},
	} {
		args := append([]string{"org.apache.hadoop.log.LogLevel"}, strings.Fields(fmt.Sprintf(step.args, server))...)
		cmd, err := hadooptest.Java(t.Context(), "hadoop", confDir, slices.Concat(quickStart, args)...)
		must(t, err)
		if got := succeed(t, isolated(cmd)); !strings.HasSuffix(got, step.want) {
			t.Errorf("daemonlog %s printed\n%s\nwant it to end in\n%s", step.args, got, step.want)
		}
	}
}
