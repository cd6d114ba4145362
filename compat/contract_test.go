//go:build compat

package compat_test

import (
	"slices"
	"strings"
	"testing"

	"herdfs/internal/clitest"
	"herdfs/internal/config"
)

// What Apache HDFS does with its own contract tests. The flag -apache checks these.
const contractsPassed = 329

// These need a client that deletes several paths in one call, which HDFS's does not.
var contractsSkipped = []string{
	"TestHDFSContractBulkDelete.testChildPaths",
	"TestHDFSContractBulkDelete.testDeletePathsDirectory",
	"TestHDFSContractBulkDelete.testDeleteSamePathsMoreThanOnce",
}

// TestContract runs the contract tests in HDFS's test jar, unchanged.
func TestContract(t *testing.T) {
	// They ask for two datanodes, and for blocks of 1 KiB.
	spec := clusterSpec{datanodes: 2, settings: map[string]string{"dfs.namenode.fs-limits.min-block-size": "0", keyGrace: "1s"}}
	spec.each(t, func(t *testing.T, c cluster) {
		junit := c.install(t, "contract")
		// The configuration's folder is ahead of the jars on the class path.
		junit.run(t, "com.sun.tools.javac.Main", "-d", junit.confDir, "-sourcepath", t.TempDir(),
			javaSource("contract/MiniDFSCluster"), javaSource("contract/RunContracts"))
		cmd := junit.java(t, "-ea", "RunContracts")
		cmd.Env = append(cmd.Env, "HADOOP_USER_NAME="+config.UserName())
		if !*onApache {
			defer c.inspect(t).wantSomeStored()()
		}
		r := clitest.Run(t, cmd)
		if r.Code != 0 {
			t.Fatalf("JUnit ended with %d:\n%s", r.Code, r.Stderr[max(0, len(r.Stderr)-16<<10):])
		}
		wantNoRefusal(t, r.Stderr)
		checkContracts(t, r.Stdout)
	})
}

func checkContracts(t *testing.T, report string) {
	t.Helper()
	var passed, skipped int
	for line := range strings.Lines(report) {
		outcome, rest, _ := strings.Cut(line, "\t")
		name, reason, _ := strings.Cut(rest, "\t")
		switch {
		case outcome == "pass":
			passed++
		case outcome == "skip" && slices.Contains(contractsSkipped, name):
			skipped++
		default:
			t.Errorf("%s %s: %s", outcome, name, strings.ReplaceAll(reason, `\n`, "\n"))
		}
	}
	t.Logf("%d passed, %d skipped", passed, skipped)
	if passed != contractsPassed || skipped != len(contractsSkipped) {
		t.Errorf("on Apache HDFS %d pass and %d are skipped", contractsPassed, len(contractsSkipped))
	}
}
