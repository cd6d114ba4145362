//go:build compat

package compat_test

import (
	"path/filepath"
	"slices"
	"testing"
)

const hiveWarehouse = appHome + "/warehouse"

// TestHive takes a partitioned table through its life. Hive runs its jobs and
// its metastore in its own process, and keeps tables and scratch files in HerdFS.
func TestHive(t *testing.T) {
	clusterSpec{settings: map[string]string{"fs.trash.interval": "60"}}.each(t, func(t *testing.T, c cluster) {
		hive := c.install(t, "hive", append(opens("java.lang", "java.net", "java.nio", "java.util", "java.util.concurrent", "java.util.concurrent.atomic", "java.util.regex"), "-Xmx1g")...)
		local := t.TempDir()
		hive.configure(t, "hive-site.xml", map[string]string{
			"hive.metastore.warehouse.dir":          hiveWarehouse,
			"javax.jdo.option.ConnectionURL":        "jdbc:derby:memory:metastore;create=true",
			"datanucleus.schema.autoCreateAll":      "true",
			"hive.metastore.schema.verification":    "false",
			"hive.metastore.try.direct.sql":         "false", // Its tables are made on first use.
			"hive.execution.engine":                 "mr",
			"hive.exec.submit.local.task.via.child": "false",
			"hive.exec.local.scratchdir":            filepath.Join(local, "scratch"),
			"hadoop.tmp.dir":                        filepath.Join(local, "hadoop"),
			"mapreduce.jobtracker.staging.root.dir": filepath.Join(local, "staging"),
			"mapreduce.task.io.sort.mb":             "8",
			"hive.stats.column.autogather":          "false", // It would add a job to every insert.
		})
		sql := hive.startConsole(t, javaSource("HiveSql"))
		inTurn(t,
			step{"load", func(t *testing.T) { testHiveLoad(t, hive, sql) }},
			step{"insert", func(t *testing.T) { testHiveInsert(t, hive, sql) }},
			step{"overwrite", func(t *testing.T) { testHiveOverwrite(t, hive, sql) }},
			step{"drop", func(t *testing.T) { testHiveDrop(t, hive, sql) }},
		)
	})
}

const hiveRows = 40_000

// testHiveLoad moves files into two partitions, and then replaces one of them.
func testHiveLoad(t *testing.T, hive app, sql *console) {
	const table, inbox = hiveWarehouse + "/raw", appHome + "/inbox"
	csv, report := sales(salesRegions, hiveRows)
	hive.mkdir(t, inbox)
	hive.put(t, inbox+"/sales.csv", []byte(csv))
	hive.put(t, inbox+"/wrong.csv", []byte("1,nowhere,1,wrong\n"))
	hive.put(t, inbox+"/right.csv", []byte("7,east,70,right\n"))

	sql.want(t, "CREATE TABLE raw ("+salesColumns+") PARTITIONED BY (batch INT) ROW FORMAT DELIMITED FIELDS TERMINATED BY ','")
	sql.want(t, "LOAD DATA INPATH '"+inbox+"/sales.csv' INTO TABLE raw PARTITION (batch = 1)")
	sql.want(t, "LOAD DATA INPATH '"+inbox+"/wrong.csv' INTO TABLE raw PARTITION (batch = 2)")
	sql.want(t, "LOAD DATA INPATH '"+inbox+"/right.csv' OVERWRITE INTO TABLE raw PARTITION (batch = 2)")
	hive.wantNames(t, inbox)
	hive.wantNames(t, table+"/batch=1", "sales.csv")
	hive.wantNames(t, table+"/batch=2", "right.csv")

	sql.want(t, salesQuery("raw WHERE batch = 1"), report...)
	sql.want(t, "SELECT * FROM raw WHERE batch = 2", "7 east 70 right 2")
}

// testHiveInsert has a job write ORC to partitions that the rows choose.
func testHiveInsert(t *testing.T, hive app, sql *console) {
	const table = hiveWarehouse + "/sales"
	_, report := sales(salesRegions, hiveRows)
	sql.want(t, "CREATE TABLE sales (id BIGINT, cents BIGINT, note STRING) PARTITIONED BY (region STRING) STORED AS ORC")
	sql.want(t, "INSERT INTO sales PARTITION (region) SELECT id, cents, note, region FROM raw WHERE batch = 1")
	hive.wantNames(t, table, "region=east", "region=north", "region=south", "region=west")
	hive.wantFormat(t, "ORC", hive.find(t, table, "*"))
	sql.want(t, salesQuery("sales"), report...)
}

// testHiveOverwrite replaces one partition, and leaves the others alone.
func testHiveOverwrite(t *testing.T, hive app, sql *console) {
	_, report := sales(salesRegions, hiveRows)
	sql.want(t, "INSERT OVERWRITE TABLE sales PARTITION (region = 'east') SELECT id, cents, note FROM raw WHERE batch = 2")
	sql.want(t, salesQuery("sales"), slices.Replace(report, 0, 1, "east 1 490 right")...)
	hive.wantNames(t, hiveWarehouse+"/sales/region=east", "000000_0")
}

// testHiveDrop drops a partition and a table into the trash, and a table for good.
func testHiveDrop(t *testing.T, hive app, sql *console) {
	const trash = appHome + "/.Trash/Current" + hiveWarehouse
	sql.want(t, "ALTER TABLE sales DROP PARTITION (region = 'west')")
	sql.want(t, "SHOW PARTITIONS sales", "region=east", "region=north", "region=south")
	hive.wantNames(t, hiveWarehouse+"/sales", "region=east", "region=north", "region=south")
	hive.wantFormat(t, "ORC", hive.find(t, trash+"/sales/region=west", "*"))

	sql.want(t, "DROP TABLE sales")
	sql.want(t, "DROP TABLE raw PURGE")
	sql.want(t, "SHOW TABLES")
	hive.wantNames(t, hiveWarehouse)
	if kept := hive.find(t, trash, "sales.csv"); kept != nil {
		t.Errorf("the purged table is in the trash: %q", kept)
	}
}
