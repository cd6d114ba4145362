//go:build compat

package compat_test

import (
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"time"

	"herdfs/dal"
	"herdfs/internal/clitest"
	"herdfs/internal/fsck"
	"herdfs/ndbschema"
)

// healingPatience outlasts the five minutes after which a lost order to delete is given again,
// and the four within which a datanode reports a copy that its client never came for.
const healingPatience = 9*time.Minute + clitest.Patience

// wantHealed waits until the disks hold the files' replicas and nothing else. Then fsck and the
// tables must find no fault.
func (c *chaosCluster) wantHealed(files []*chaosFile) {
	t := c.t
	t.Helper()
	start, inspector := time.Now(), c.inspect(t)
	awaitRows(c.haCluster, ndbschema.Namenodes, "a row for each", func(rows []ndbschema.Namenode) bool { return len(rows) == len(c.nns) })
	must(t, persist(healingPatience, func() error { return c.checkDisks(inspector, files) }))
	t.Logf("the disks were right after %v", since(start))
	must(t, persist(clitest.Patience, func() error { return c.checkFsck(len(files)) }))
	wantNoRows(c, ndbschema.Leases)
	wantNoRows(c, ndbschema.Recoveries)
	c.checkTables()
}

func (c *chaosCluster) checkDisks(inspector inspector, files []*chaosFile) error {
	wanted := map[string]bool{}
	for _, f := range files {
		blocks, err := inspector.blocksOf(f.path())
		if want := (len(f.content) + blockSize - 1) / blockSize; err != nil || len(blocks) != want {
			return errors.Join(fmt.Errorf("%s has %d closed blocks, want %d", f.path(), len(blocks), want), err)
		}
		for _, b := range blocks {
			if isStored(b) {
				continue
			}
			replicas := replicaFiles(c.t, filepath.Join(c.dataDir, "*"), b)
			if len(replicas) != c.replicas || len(b.GetLocs()) != c.replicas {
				return fmt.Errorf("%v of %s is listed on %d datanodes, and is in %q", b.GetB(), f.path(), len(b.GetLocs()), replicas)
			}
			want := f.content[b.GetOffset():]
			for _, replica := range replicas {
				if got, err := os.ReadFile(replica); err != nil || !bytes.Equal(got, want[:min(len(want), blockSize)]) {
					return errors.Join(fmt.Errorf("%s does not hold its part of %s", replica, f.path()), err)
				}
				wanted[replica], wanted[fmt.Sprintf("%s_%d.meta", replica, b.GetB().GetGenerationStamp())] = true, true
			}
		}
	}
	found := c.blockFiles(c.t)
	if stray := slices.DeleteFunc(slices.Clone(found), func(file string) bool { return wanted[file] }); len(stray) > 0 || len(found) != len(wanted) {
		return fmt.Errorf("the disks hold %d block and checksum files, want %d; no file needs %q", len(found), len(wanted), stray)
	}
	return nil
}

func (c *chaosCluster) checkFsck(files int) error {
	result := clitest.Run(c.t, herdfs(c.t, "fsck", "--conf", c.confDir, "--json"))
	var report fsck.Report
	err := json.Unmarshal([]byte(result.Stdout), &report)
	if s := report.Summary; err != nil || result.Code != 0 || len(report.Entries)+len(report.Tables) > 0 ||
		s.Files != int64(files) || s.OpenFiles+s.UnderReplicated+s.OverReplicated > 0 {
		return fmt.Errorf("fsck ended with %d, and should have found %d healthy files:\n%s%s", result.Code, files, result.Stdout, result.Stderr)
	}
	return nil
}

// wantServed checks that each namenode serves the files, and no others.
func (c *chaosCluster) wantServed(java jvm, files []*chaosFile) {
	t := c.t
	t.Helper()
	for _, addr := range c.namenodeAddrs {
		client := java.newClient(t, "fs.defaultFS", "hdfs://"+addr)
		for _, dir := range chaosDirs {
			must(t, checkNames(client, dir, "", files))
		}
		for _, f := range files {
			must(t, f.check(client))
		}
	}
}

// wantNothingLeft deletes every file, after which no trace of one may stay.
func (c *chaosCluster) wantNothingLeft() {
	t := c.t
	t.Helper()
	must(t, connect(t, c.addr).RemoveAll(chaosRoot))
	inspector := c.inspect(t)
	must(t, persist(healingPatience, func() error { return c.checkDisks(inspector, nil) }))
	wantNoRows(c, ndbschema.Blocks)
	wantNoRows(c, ndbschema.Replicas)
	wantNoRows(c, ndbschema.ReportedReplicas)
	wantNoRows(c, ndbschema.QuarantinedReplicas)
	wantNoRows(c, ndbschema.Deletions)
	wantNoRows(c, ndbschema.Repairs)
	wantNoRows(c, ndbschema.Contents)
	wantNoRows(c, ndbschema.ContentPages)
	wantNoRows(c, ndbschema.Quotas)
	c.checkTables()
}

// wantNoRows waits until a table is empty.
func wantNoRows[K, R any](c *chaosCluster, table *dal.Table[K, R]) {
	c.t.Helper()
	must(c.t, persist(healingPatience, func() error {
		if rows := rowsOf(c.haCluster, table); len(rows) > 0 {
			return fmt.Errorf("%s is left with %d rows, such as %+v", table.Layout().Name, len(rows), rows[0])
		}
		return nil
	}))
}
