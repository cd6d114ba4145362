//go:build compat

package compat_test

import (
	"fmt"
	"math/rand/v2"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"herdfs/internal/clitest"
	"herdfs/internal/hadooptest"
)

// sparkFlags are what spark-submit would give the JVM, and a local master that
// listens on loopback only.
var sparkFlags = []string{
	"--add-opens=java.base/java.lang=ALL-UNNAMED",
	"--add-opens=java.base/java.lang.invoke=ALL-UNNAMED",
	"--add-opens=java.base/java.net=ALL-UNNAMED",
	"--add-opens=java.base/java.nio=ALL-UNNAMED",
	"--add-opens=java.base/java.util=ALL-UNNAMED",
	"--add-opens=java.base/sun.nio.ch=ALL-UNNAMED",
	"--add-opens=java.base/sun.util.calendar=ALL-UNNAMED",
	"-Xmx1g",
	"-XX:TieredStopAtLevel=1",
	"-Dspark.master=local[2]",
	"-Dspark.ui.enabled=false",
	"-Dspark.driver.host=127.0.0.1",
	"-Dspark.driver.bindAddress=127.0.0.1",
	"-Dspark.sql.shuffle.partitions=2",
}

// TestSpark has Spark read CSV from HerdFS, write it back as partitioned
// Parquet, and answer a query from the Parquet.
func TestSpark(t *testing.T) {
	regions := []string{"east", "north", "south", "west"}
	csv, report := sales(regions, 200_000)
	input := filepath.Join(t.TempDir(), "sales.csv")
	must(t, os.WriteFile(input, []byte(csv), 0o644))

	eachCluster(t, func(t *testing.T, c cluster) {
		succeed(t, herdfs(t, "fs", "--conf", c.confDir, "put", input, "/"))
		args := append([]string{"-Djava.io.tmpdir=" + t.TempDir()}, sparkFlags...)
		job, err := hadooptest.Java(t.Context(), "spark", c.confDir, append(args, javaSource("SalesReport"), "/sales.csv", "/warehouse/sales")...)
		must(t, err)
		job.Dir = t.TempDir()
		isolated(job)
		job.Env = append(job.Env, "SPARK_LOCAL_IP=127.0.0.1")
		r := clitest.Run(t, job)
		if r.Code != 0 {
			t.Fatalf("the job ended with %d:\n%s", r.Code, r.Stderr[max(0, len(r.Stderr)-16<<10):])
		}
		wantLines(t, "the job", r.Stdout, report...)

		// The table is in the cluster, committed, and has nothing left over.
		client := connect(t, c.addr)
		entries, err := client.ReadDir("/warehouse/sales")
		must(t, err)
		var names string
		for _, e := range entries {
			names += e.Name() + "\n"
		}
		wantLines(t, "the table's listing", names, "_SUCCESS", "region=east", "region=north", "region=south", "region=west")
		var largest int64
		for _, region := range regions {
			parts, err := client.ReadDir("/warehouse/sales/region=" + region)
			must(t, err)
			for _, part := range parts {
				content, err := client.ReadFile("/warehouse/sales/region=" + region + "/" + part.Name())
				must(t, err)
				if text := string(content); !strings.HasPrefix(text, "PAR1") || !strings.HasSuffix(text, "PAR1") {
					t.Errorf("%s is not Parquet", part.Name())
				}
				largest = max(largest, part.Size())
			}
		}
		if largest <= blockSize {
			t.Errorf("the largest part has %d bytes, so none spans blocks", largest)
		}
	})
}

// sales makes the job's input, and works out the report that it should print.
func sales(regions []string, rows int) (csv string, report []string) {
	totals := make([]struct {
		count, weighted int
		lastNote        string
	}, len(regions))
	random := rand.New(rand.NewPCG(1, 2))
	var b strings.Builder
	for id := range rows {
		region, cents := random.IntN(len(regions)), random.IntN(100_000)
		note := fmt.Sprintf("%016x%016x%016x%016x", random.Uint64(), random.Uint64(), random.Uint64(), random.Uint64())
		fmt.Fprintf(&b, "%d,%s,%d,%s\n", id, regions[region], cents, note)
		total := &totals[region]
		total.count++
		total.weighted += id * cents
		total.lastNote = max(total.lastNote, note)
	}
	for i, total := range totals {
		report = append(report, fmt.Sprintf("%s %d %d %s", regions[i], total.count, total.weighted, total.lastNote))
	}
	return b.String(), report
}
