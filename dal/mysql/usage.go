package mysql

import (
	"context"
	"database/sql/driver"
	"errors"
	"fmt"
	"strings"

	"herdfs/dal"
)

var _ dal.BulkGauge = (*Store)(nil)

// gaugeGrants are the privileges that reading ndbinfo takes.
const gaugeGrants = "SELECT ON ndbinfo.* and PROCESS ON *.*"

// Each of these gives two numbers, or no row.
const (
	// memorySQL is of the fullest data node.
	memorySQL = "SELECT CAST(used AS SIGNED), CAST(total AS SIGNED) FROM ndbinfo.memoryusage" +
		" WHERE memory_type='Data memory' ORDER BY used/total DESC LIMIT 1"
	// extentsSQL is of one data node, which all are much like.
	extentsSQL = "SELECT CAST(IFNULL(SUM((total_extents-free_extents)*extent_size),0) AS SIGNED)," +
		" CAST(IFNULL(SUM(total_extents*extent_size),0) AS SIGNED)" +
		" FROM ndbinfo.files WHERE type='Data file' AND parent_name='" + tablespace + "'"
)

// A share is a part of a whole, in bytes.
type share struct{ part, whole int64 }

// BulkUsage implements [dal.BulkGauge]. InnoDB cannot tell, and so shows no bound.
func (s *Store) BulkUsage(ctx context.Context) (dal.BulkUsage, error) {
	if s.engine != ndb {
		return dal.BulkUsage{}, nil
	}
	var memory, extents, vacant share
	err := s.pool.use(ctx, func(c *conn) error {
		return c.shares(ctx, memorySQL+";"+extentsSQL+";"+s.schema.vacancySQL(), &memory, &extents, &vacant)
	})
	switch {
	case hasCode(err, codeTableDenied, codeViewDenied, codeNeedsPrivilege):
		return dal.BulkUsage{}, fmt.Errorf("on every SQL node, grant the account %s: %w", gaugeGrants, err)
	case err != nil:
		return dal.BulkUsage{}, err
	case memory.whole == 0:
		return dal.BulkUsage{}, errors.New("no data node reports its memory")
	}
	return dal.BulkUsage{
		Memory: dal.Usage{Name: "DataMemory", Remedy: "delete files, or raise it", Used: memory.part, Total: memory.whole},
		Disk: dal.Usage{
			Name: "the tablespace " + tablespace, Remedy: tablespaceRemedy,
			Used: extents.part - reusable(extents.part, vacant), Total: extents.whole,
		},
	}, nil
}

// vacancySQL asks how much of the extents of the disk-data tables is free. A table keeps
// its extents for good, so without this a tablespace would stay full once it had been.
func (s *schema) vacancySQL() string {
	names := []string{"NULL"}
	for _, t := range s.tables {
		if t.Class == dal.BulkOnDisk {
			names = append(names, "'"+t.Name+"'")
		}
	}
	return "SELECT CAST(IFNULL(SUM(data_free),0) AS SIGNED), CAST(IFNULL(SUM(max_data_length),0) AS SIGNED)" +
		" FROM information_schema.tables WHERE table_schema='" + s.database + "' AND table_name IN (" + strings.Join(names, ",") + ")"
}

// reusable returns how many of the bytes that one data node has given out as extents are
// free for this database. The vacancy is a sum over all node groups, so if it is of more
// than the node has, it is scaled down.
func reusable(given int64, vacant share) int64 {
	if vacant.whole <= given {
		return vacant.part
	}
	return int64(float64(vacant.part) * float64(given) / float64(vacant.whole))
}

// shares runs a query for each of dst.
func (c *conn) shares(ctx context.Context, sql string, dst ...*share) error {
	return c.query(ctx, sql, func(rows driver.Rows) (err error) {
		for i := 0; i < len(dst) && err == nil; i++ {
			if i > 0 {
				if err := nextResultSet(rows); err != nil {
					return err
				}
			}
			err = eachRow(rows, make([]driver.Value, 2), func(row []driver.Value) error {
				dst[i].part, _ = row[0].(int64)
				dst[i].whole, _ = row[1].(int64)
				return nil
			})
		}
		return err
	})
}
