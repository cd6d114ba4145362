package carry

import (
	"fmt"
	"io/fs"
	"math/rand/v2"
	"path"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"herdfs/dal"
	loader "herdfs/internal/load"
	"herdfs/internal/stores"
	"herdfs/internal/storetest"
	"herdfs/ndbschema"
)

const measuredRows = 100_000

func entryOf[K, R any](b *testing.B, table *dal.Table[K, R], r *R) dal.Entry {
	key, row, err := table.Encode(new(dal.Columns), r)
	must(b, err)
	return dal.Entry{Key: dal.Key(key), Row: dal.Row(row)}
}

// rowsOf returns the rows of one more of each thing that [costs] prices.
var rowsOf = map[string]func(b *testing.B, i int64) []dal.Entry{
	"inode": func(b *testing.B, i int64) []dal.Entry {
		id, when := 1<<27+i, 1<<40+rand.Int64N(1<<35)
		key := ndbschema.InodeKey{Parent: id / 16, Name: ndbschema.Name(fmt.Sprintf("part-%05d-%013x.parquet", i%16, rand.Int64N(1<<52)))}
		return []dal.Entry{
			entryOf(b, ndbschema.Inodes, &ndbschema.Inode{
				InodeKey: key, ID: id, Version: 1, Type: ndbschema.TypeFile, Mode: 0o644, Owner: "alice", Group: "supergroup", AccessTime: when,
				ModTime: when + rand.Int64N(9999), Replication: 3, BlockSize: 1 << 27, Size: rand.Int64N(1 << 27), BlockCount: 1, LastStamp: id,
			}),
			entryOf(b, ndbschema.InodeRefs, &ndbschema.InodeRef{ID: id, Key: key}),
		}
	},
	"block": func(b *testing.B, i int64) []dal.Entry {
		key := ndbschema.BlockKey{Inode: 1<<27 + i}
		return []dal.Entry{
			entryOf(b, ndbschema.Blocks, &ndbschema.Block{BlockKey: key, ID: 1<<30 + i, Stamp: 1<<27 + i, IssuedStamp: 1<<27 + i, Length: rand.Int64N(1 << 27), Committed: true}),
			entryOf(b, ndbschema.BlockRefs, &ndbschema.BlockRef{ID: 1<<30 + i, Key: key}),
		}
	},
	"replica": func(b *testing.B, i int64) []dal.Entry {
		block, datanode := i/3, i%3*100+rand.Int64N(100)
		status := ndbschema.ReplicaStatus{Stamp: 1<<27 + block, Length: block * 2654435761 % (1 << 27)}
		replica := ndbschema.Replica{BlockID: 1<<30 + block, Storage: datanode*12 + rand.Int64N(12), ReplicaStatus: status}
		replica.Inode, replica.Datanode = 1<<27+block, datanode
		reported := ndbschema.ReportedReplica{ReplicaStatus: status}
		reported.Storage, reported.Bucket, reported.BlockID = replica.Storage, block%1000, replica.BlockID
		return []dal.Entry{entryOf(b, ndbschema.Replicas, &replica), entryOf(b, ndbschema.ReportedReplicas, &reported)}
	},
	"small": func(b *testing.B, i int64) []dal.Entry {
		return []dal.Entry{entryOf(b, ndbschema.Directories, &ndbschema.Directory{ID: 1<<27 + i, ModTime: 1<<40 + rand.Int64N(1<<35), Entries: 16, Digest: rand.Int64()})}
	},
}

// loadRows fills a new store in key order, as an import does.
func loadRows(b *testing.B, spec string, entries []dal.Entry) {
	store, err := stores.Open(b.Context(), spec, ndbschema.Layouts(), stores.Options{})
	must(b, err)
	defer func() { must(b, store.Close()) }()
	l, err := loader.Begin(b.Context(), store, loader.Source{Digest: "rows"}, loader.Options{})
	must(b, err)
	must(b, l.Write(b.Context(), func(yield func(dal.Entry, error) bool) {
		for _, e := range entries {
			if !yield(e, nil) {
				return
			}
		}
	}))
}

func embeddedSize(b *testing.B, entries []dal.Entry) (size int64) {
	dir := b.TempDir()
	loadRows(b, dir, entries)
	must(b, filepath.Walk(dir, func(file string, info fs.FileInfo, err error) error {
		if err == nil && strings.HasSuffix(file, ".sst") {
			size += info.Size()
		}
		return err
	}))
	return size
}

func innoDBSize(b *testing.B, entries []dal.Entry) (size int64) {
	server := storetest.Server(b)
	url, drop, err := server.NewDatabase()
	must(b, err)
	defer func() { must(b, drop()) }()
	loadRows(b, url, entries)
	for _, layout := range ndbschema.Layouts() {
		if slices.ContainsFunc(entries, func(e dal.Entry) bool { return e.Key.Table() == layout.ID }) {
			database := path.Base(url)
			_, err := server.DB().ExecContext(b.Context(), fmt.Sprintf("ANALYZE TABLE `%s`.`%s`", database, layout.Name))
			must(b, err)
			var table int64
			const query = "SELECT data_length + index_length FROM information_schema.tables WHERE table_schema = ? AND table_name = ?"
			must(b, server.DB().QueryRowContext(b.Context(), query, database, layout.Name).Scan(&table))
			size += table
		}
	}
	return size
}

// BenchmarkRowSizes measures [costs].
func BenchmarkRowSizes(b *testing.B) {
	for store, sizeOf := range map[string]func(*testing.B, []dal.Entry) int64{"embedded": embeddedSize, "innodb": innoDBSize} {
		b.Run(store, func(b *testing.B) {
			for thing, rows := range rowsOf {
				var entries []dal.Entry
				for i := range int64(measuredRows) {
					entries = append(entries, rows(b, i)...)
				}
				slices.SortFunc(entries, func(x, y dal.Entry) int { return strings.Compare(string(x.Key), string(y.Key)) })
				b.ReportMetric(float64(sizeOf(b, entries))/measuredRows, "bytes/"+thing)
			}
		})
	}
}
