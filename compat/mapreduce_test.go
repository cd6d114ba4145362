//go:build compat

package compat_test

import (
	"bytes"
	"errors"
	"fmt"
	"os"
	"path"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"syscall"
	"testing"

	"herdfs/internal/clitest"
	"herdfs/internal/config"
	"herdfs/internal/hadooptest"
)

const (
	yarnLogs     = "/app-logs"
	yarnStaging  = "/tmp/hadoop-yarn/staging"
	recordLength = 100 // of TeraSort's records, which start with their keys
)

// TestMapReduce runs jobs on YARN, with HerdFS as the default file system.
func TestMapReduce(t *testing.T) {
	eachCluster(t, func(t *testing.T, c cluster) {
		mr := c.install(t, "mapreduce", append(opens("java.lang"), "-Xmx512m")...)
		startYARN(t, mr)
		t.Run("sort", func(t *testing.T) { testSort(t, mr) })
		t.Run("distcp", func(t *testing.T) { testDistCp(t, mr, clusterSpec{}.startApache(t)) })
	})
}

// startYARN configures mr to use YARN, and starts its servers as the superuser.
func startYARN(t *testing.T, mr app) {
	t.Helper()
	jars, err := hadooptest.ClassPath(t.Context(), mr.jars)
	must(t, err)
	flags := strings.Join(mr.flags, " ")
	jobs := map[string]string{
		"mapreduce.framework.name":           "yarn",
		"mapreduce.application.classpath":    mr.confDir + "," + strings.ReplaceAll(jars, string(os.PathListSeparator), ","),
		"yarn.app.mapreduce.am.command-opts": flags,
		"mapreduce.map.java.opts":            flags,
		"mapreduce.reduce.java.opts":         flags,
		"mapreduce.task.io.sort.mb":          "8",
		"mapreduce.shuffle.port":             "0",

		// A second attempt would hide what went wrong with the first.
		"mapreduce.am.max-attempts":    "1",
		"mapreduce.map.maxattempts":    "1",
		"mapreduce.reduce.maxattempts": "1",
		"mapreduce.map.speculative":    "false",
		"mapreduce.reduce.speculative": "false",

		"mapreduce.client.completion.pollinterval": "200",
	}
	containerLogs := t.TempDir()
	servers := map[string]string{
		"hadoop.tmp.dir":                        t.TempDir(),
		"yarn.node-attribute.fs-store.root-dir": "file://" + t.TempDir(),
		"yarn.nodemanager.log-dirs":             containerLogs,
		"yarn.log-aggregation-enable":           "true",
		"yarn.nodemanager.remote-app-log-dir":   yarnLogs,
		"yarn.nodemanager.aux-services":         "mapreduce_shuffle",
		"yarn.nodemanager.resource.memory-mb":   "4096", // for an application master and two tasks
		"yarn.resourcemanager.scheduler.class":  "org.apache.hadoop.yarn.server.resourcemanager.scheduler.fifo.FifoScheduler",

		"yarn.nodemanager.delete.debug-delay-sec":     "3600", // for [checkContainerLogs]
		"yarn.nodemanager.pmem-check-enabled":         "false",
		"yarn.nodemanager.vmem-check-enabled":         "false",
		"yarn.nodemanager.disk-health-checker.enable": "false",
	}
	for _, server := range []string{
		"yarn.resourcemanager", "yarn.resourcemanager.scheduler", "yarn.resourcemanager.resource-tracker",
		"yarn.resourcemanager.admin", "yarn.resourcemanager.webapp",
		"yarn.nodemanager", "yarn.nodemanager.localizer", "yarn.nodemanager.webapp",
		"mapreduce.jobhistory", "mapreduce.jobhistory.admin", "mapreduce.jobhistory.webapp",
	} {
		servers[server+".address"], err = hadooptest.FreeAddr(t.Context())
		must(t, err)
	}
	mr.configure(t, "mapred-site.xml", jobs)
	mr.configure(t, "yarn-site.xml", servers)
	// Left to the history server, its directory would be closed to the jobs' owner.
	must(t, mr.files.MkdirAll(yarnStaging+"/history", 0o755))
	must(t, mr.files.Chmod(yarnStaging, 0o1777))

	cmd := mr.java(t, javaSource("Yarn"))
	cmd.Env = append(cmd.Env, "HADOOP_USER_NAME="+config.UserName())
	yarn := clitest.Start(t, cmd)
	t.Cleanup(func() {
		yarn.Stop(syscall.SIGTERM)
		wantNoRefusal(t, yarn.Log())
		checkContainerLogs(t, containerLogs)
	})
	yarn.Ready()
}

// checkContainerLogs looks for refused calls in the node manager's own copies of
// the logs. If the test has failed, it shows the end of each.
func checkContainerLogs(t *testing.T, dir string) {
	t.Helper()
	names, err := filepath.Glob(filepath.Join(dir, "application_*", "container_*", "syslog"))
	must(t, err)
	for _, name := range names {
		log, err := os.ReadFile(name)
		must(t, err)
		wantNoRefusal(t, string(log))
		if t.Failed() {
			t.Logf("end of %s:\n%s", name, log[max(0, len(log)-8<<10):])
		}
	}
}

// testSort has TeraSort sort a file of three blocks, with a map for each and two
// reducers. Its tasks get their jar and their key ranges by localisation.
func testSort(t *testing.T, mr app) {
	const input, output = appHome + "/unsorted", appHome + "/sorted"
	const maps, reducers = 3, 2
	unsorted := randomBytes("sort", maps*blockSize/recordLength*recordLength)
	mr.put(t, input, unsorted)
	mr.run(t, "org.apache.hadoop.examples.terasort.TeraSort", fmt.Sprint("-Dmapreduce.job.reduces=", reducers), input, output)

	mr.wantNames(t, output, "_SUCCESS", "_partition.lst", "part-r-00000", "part-r-00001")
	want := bytes.Join(slices.SortedFunc(slices.Chunk(unsorted, recordLength), bytes.Compare), nil)
	if got := slices.Concat(mr.read(t, output+"/part-r-00000"), mr.read(t, output+"/part-r-00001")); !bytes.Equal(got, want) {
		t.Errorf("the job wrote %d bytes that are not the %d of its input, sorted", len(got), len(want))
	}

	logs := aggregatedLogs(t, mr)
	if got := strings.Count(logs, "\nLogType:syslog\n"); got != 1+maps+reducers {
		t.Errorf("the logs are of %d containers, want the master, %d maps and %d reducers", got, maps, reducers)
	}
	for _, name := range []string{"job.jar", "job.xml", "_partition.lst"} {
		if !regexp.MustCompile(`(?m)^ln -sf .*/filecache/.* "` + name + `"$`).MatchString(logs) {
			t.Errorf("no container had %s localised", name)
		}
	}
	mr.wantNames(t, yarnStaging+"/"+javaUser+"/.staging")
}

// aggregatedLogs waits for YARN to have moved the logs of its one application
// into the cluster, and returns what `yarn logs` reads there.
func aggregatedLogs(t *testing.T, mr app) string {
	t.Helper()
	var id string
	clitest.Eventually(t, func() error {
		// The node's file is renamed into place once it is whole.
		files, err := mr.search(yarnLogs, "localhost_*[0-9]")
		if err != nil || len(files) != 1 {
			return errors.Join(fmt.Errorf("the aggregated logs are %q, want one node's", files), err)
		}
		id = path.Base(path.Dir(files[0]))
		return nil
	})
	return mr.run(t, "org.apache.hadoop.yarn.client.cli.LogsCLI", "-applicationId", id)
}
