//go:build compat

package compat_test

import (
	"fmt"
	"math/rand/v2"
	"os"
	"slices"
	"strings"
	"testing"

	"herdfs/internal/clitest"
)

// sparkFlags are what spark-submit would give the JVM, and a local master that
// listens on loopback only.
var sparkFlags = append(
	opens("java.lang", "java.lang.invoke", "java.net", "java.nio", "java.util", "sun.nio.ch", "sun.util.calendar"),
	"-Xmx1g",
	"-Dspark.master=local[2]",
	"-Dspark.ui.enabled=false",
	"-Dspark.driver.host=127.0.0.1",
	"-Dspark.driver.bindAddress=127.0.0.1",
	"-Dspark.sql.shuffle.partitions=2",
)

// sparkTableFlags put Spark's own tables and Iceberg's in the cluster. Iceberg's
// "hadoop" catalog has no server: it commits by renaming.
var sparkTableFlags = []string{
	"-Dspark.sql.warehouse.dir=" + appHome + "/warehouse",
	"-Dspark.sql.extensions=org.apache.iceberg.spark.extensions.IcebergSparkSessionExtensions",
	"-Dspark.sql.catalog.ice=org.apache.iceberg.spark.SparkCatalog",
	"-Dspark.sql.catalog.ice.type=hadoop",
	"-Dspark.sql.catalog.ice.warehouse=" + appHome + "/iceberg",
}

// TestSpark runs Spark's batch jobs, SQL and streaming on HerdFS.
func TestSpark(t *testing.T) {
	eachCluster(t, func(t *testing.T, c cluster) {
		spark := c.install(t, "spark", sparkFlags...)
		t.Run("Parquet", func(t *testing.T) { testSparkParquet(t, spark) })
		t.Run("SQL", func(t *testing.T) {
			sql := spark.startConsole(t, append(slices.Clone(sparkTableFlags), javaSource("SparkSql"))...)
			t.Run("ORC", func(t *testing.T) { testSparkORC(t, spark, sql) })
			t.Run("dynamic partition overwrite", func(t *testing.T) { testSparkOverwrite(t, spark, sql) })
			t.Run("Iceberg", func(t *testing.T) { testSparkIceberg(t, spark, sql) })
		})
		t.Run("streaming", func(t *testing.T) { testSparkStreaming(t, spark) })
	})
}

var salesRegions = []string{"east", "north", "south", "west"}

// testSparkParquet has a job read CSV, write it back as partitioned Parquet, and
// answer a query from the Parquet.
func testSparkParquet(t *testing.T, spark app) {
	const input, table = appHome + "/sales.csv", appHome + "/sales"
	csv, report := sales(salesRegions, 200_000)
	spark.put(t, input, []byte(csv))
	wantLines(t, "the job", spark.run(t, javaSource("SalesReport"), input, table), report...)

	// The table is in the cluster, committed, and has nothing left over.
	spark.wantNames(t, table, "_SUCCESS", "region=east", "region=north", "region=south", "region=west")
	var largest int
	for _, region := range salesRegions {
		for _, part := range spark.find(t, table+"/region="+region, "*") {
			content := string(spark.read(t, part))
			if !strings.HasPrefix(content, "PAR1") || !strings.HasSuffix(content, "PAR1") {
				t.Errorf("%s is not Parquet", part)
			}
			largest = max(largest, len(content))
		}
	}
	if largest <= blockSize {
		t.Errorf("the largest part has %d bytes, so none spans blocks", largest)
	}
}

func testSparkORC(t *testing.T, spark app, sql *console) {
	const input, table = appHome + "/few.csv", appHome + "/warehouse/few"
	csv, report := sales(salesRegions, 40_000)
	spark.put(t, input, []byte(csv))
	sql.want(t, "CREATE TEMPORARY VIEW raw ("+salesColumns+") USING csv OPTIONS (path '"+input+"')")
	sql.want(t, "CREATE TABLE few USING orc AS SELECT /*+ COALESCE(1) */ * FROM raw")
	sql.want(t, salesQuery("few"), report...)

	parts := spark.find(t, table, "part-*")
	spark.wantFormat(t, "ORC", parts)
	if len(parts) != 1 || len(spark.read(t, parts[0])) <= blockSize {
		t.Errorf("the table is in %q, want one file that spans blocks", parts)
	}
}

// testSparkOverwrite replaces one partition, adds another, and leaves a third alone.
func testSparkOverwrite(t *testing.T, spark app, sql *console) {
	const table = appHome + "/warehouse/visits"
	sql.want(t, "CREATE TABLE visits (visitor STRING, day INT) USING parquet PARTITIONED BY (day)")
	sql.want(t, "INSERT INTO visits VALUES ('a', 1), ('b', 2), ('c', 2)")
	kept := spark.find(t, table+"/day=1", "*")

	const mode = "spark.sql.sources.partitionOverwriteMode"
	sql.want(t, "SET "+mode+"=dynamic", mode+" dynamic")
	sql.want(t, "INSERT OVERWRITE visits VALUES ('d', 2), ('e', 3)")
	sql.want(t, "SELECT * FROM visits ORDER BY visitor", "a 1", "d 2", "e 3")

	spark.wantNames(t, table, "_SUCCESS", "day=1", "day=2", "day=3")
	if now := spark.find(t, table+"/day=1", "*"); !slices.Equal(now, kept) {
		t.Errorf("the partition that was left alone holds %q, want %q", now, kept)
	}
}

func testSparkIceberg(t *testing.T, spark app, sql *console) {
	const table = appHome + "/iceberg/shop/stock"
	sql.want(t, "CREATE TABLE ice.shop.stock (item STRING, shelf INT, amount INT) USING iceberg PARTITIONED BY (shelf)")
	sql.want(t, "INSERT INTO ice.shop.stock VALUES ('bolt', 1, 10), ('nut', 1, 20), ('pin', 2, 30)")
	sql.want(t, "ALTER TABLE ice.shop.stock CREATE TAG opening")
	sql.want(t, `MERGE INTO ice.shop.stock s USING (VALUES ('nut', 1, 5), ('rivet', 3, 40) AS v(item, shelf, amount)) d
		ON s.item = d.item WHEN MATCHED THEN UPDATE SET amount = s.amount + d.amount WHEN NOT MATCHED THEN INSERT *`)
	sql.want(t, "DELETE FROM ice.shop.stock WHERE shelf = 2")
	sql.want(t, "SELECT * FROM ice.shop.stock ORDER BY item", "bolt 1 10", "nut 1 25", "rivet 3 40")
	sql.want(t, "SELECT * FROM ice.shop.stock VERSION AS OF 'opening' ORDER BY item", "bolt 1 10", "nut 1 20", "pin 2 30")

	// Each of the five changes is one commit.
	spark.wantFormat(t, "PAR1", spark.find(t, table+"/data", "*"))
	versions, hint := spark.find(t, table+"/metadata", "*.metadata.json"), spark.read(t, table+"/metadata/version-hint.text")
	if len(versions) != 5 || string(hint) != "5" {
		t.Errorf("the table is at version %q of %q, want 5 of 5", hint, versions)
	}
	sql.want(t, "DROP TABLE ice.shop.stock")
	spark.wantNames(t, appHome+"/iceberg/shop")
}

// testSparkStreaming kills a query as it starts its second batch. Restarted, it
// must finish that batch, remember whom it has seen, and write no one twice.
func testSparkStreaming(t *testing.T, spark app) {
	const dir = appHome + "/stream"
	spark.mkdir(t, dir, dir+"/in")
	spark.put(t, dir+"/in/1", []byte("a,1\nb,1\nc,1\n"))
	first := clitest.Start(t, spark.java(t, javaSource("FirstSightings"), dir, "follow"))
	spark.await(t, dir+"/checkpoint/commits/0")
	spark.put(t, dir+"/in/2", []byte("b,2\nd,2\ne,2\n"))
	spark.await(t, dir+"/checkpoint/offsets/1")
	first.Stop(os.Kill)
	wantNoRefusal(t, first.Log())

	// Only the checkpoint now knows of the first day.
	must(t, spark.files.Remove(dir+"/in/1"))
	spark.put(t, dir+"/in/3", []byte("a,3\nd,3\nf,3\n"))
	wantLines(t, "the restarted query", spark.run(t, javaSource("FirstSightings"), dir, "finish"),
		"a 1", "b 1", "c 1", "d 2", "e 2", "f 3")
	if commits := spark.find(t, dir+"/checkpoint/commits", "[0-9]"); len(commits) != 3 {
		t.Errorf("the checkpoint has the commits %q, want three", commits)
	}
}

const salesColumns = "id BIGINT, region STRING, cents BIGINT, note STRING"

// salesQuery asks a table for the report of [sales].
func salesQuery(table string) string {
	return "SELECT region, count(*), sum(id * cents), max(note) FROM " + table + " GROUP BY region ORDER BY region"
}

// sales makes a job's input, and works out the report that it should print.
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
