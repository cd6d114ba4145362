package mysql

import (
	"context"
	"errors"
	"fmt"
	"time"
)

// An engine is a storage engine, by the name that the server gives it.
type engine string

const (
	innoDB engine = "InnoDB"
	ndb    engine = "ndbcluster"
)

// idleTimeout is how long the server waits for a client, between calls or within
// one, before it ends the session. That frees the locks of a frozen namenode.
const idleTimeout = 4 * time.Second

// tableLockTimeout is how long a statement waits for a table that is being made or altered.
const tableLockTimeout = 30 * time.Second

// sessionSetup makes a session behave the same whatever the server's defaults.
//
// The optimizer settings keep a list of keys a list of lookups. With a limit on
// its memory, the range optimizer gives up on a long list and scans the table,
// and without a limit on dives, it probes the index for each key just to plan.
var sessionSetup = "SET SESSION autocommit=1, completion_type='NO_CHAIN'," +
	" transaction_isolation='READ-COMMITTED', innodb_lock_wait_timeout=2," +
	" sql_mode='STRICT_ALL_TABLES,NO_ENGINE_SUBSTITUTION', sql_safe_updates=0, sql_select_limit=18446744073709551615," +
	" range_optimizer_max_mem_size=0, eq_range_index_dive_limit=1," +
	fmt.Sprintf(" wait_timeout=%[1]v, net_read_timeout=%[1]v, net_write_timeout=%[1]v, lock_wait_timeout=%[2]v", idleTimeout.Seconds(), tableLockTimeout.Seconds())

// ndbSessionSetup lets a commit's writes travel to the data nodes together and
// at once, and keeps the optimizer from asking those nodes for statistics. Those
// that [Store.BulkUsage] asks for are never from a cache.
const ndbSessionSetup = "SET SESSION transaction_allow_batching=1, ndb_batch_size=1048576, ndb_force_send=1," +
	" ndb_use_transactions=1, ndb_use_exact_count=0, ndb_index_stat_enable=0, information_schema_stats_expiry=0"

// Batching halves the time of a small commit, but a batched DELETE of a missing
// row fails at COMMIT, so deletes go between these two. An error that leaves
// batching off costs only speed, until the connection's next delete.
const (
	ndbBatchingOff = "SET transaction_allow_batching=0;"
	ndbBatchingOn  = "SET transaction_allow_batching=1;"
)

// prepare readies a new connection for the store's calls.
func (s *Store) prepare(ctx context.Context, c *conn) (err error) {
	if s.examine != nil {
		err = s.examine(ctx, c)
	}
	if err == nil && s.engine == ndb {
		err = c.exec(ctx, ndbSessionSetup)
	}
	return err
}

// adoptEngine chooses the store's engine and checks that the server can keep
// the store's promises with it. It runs before the store is shared.
//
// The choice rests on how the server was started, not on whether its data nodes
// answer, so an outage never leads to tables that only one SQL node can see.
func (s *Store) adoptEngine(ctx context.Context) error {
	var engines, settings, tables map[string]string
	err := s.pool.use(ctx, func(c *conn) (err error) {
		if engines, err = c.pairs(ctx, "SELECT engine, support FROM information_schema.engines"); err != nil {
			return err
		}
		if settings, err = c.pairs(ctx, "SHOW GLOBAL VARIABLES LIKE 'innodb_flush_log_at_trx_commit'"); err != nil {
			return err
		}
		tables, err = s.schema.engines(ctx, c)
		if support := engines[string(ndb)]; err != nil || support != "YES" && support != "DEFAULT" {
			s.engine = innoDB
			return err
		}
		s.engine = ndb
		return c.exec(ctx, ndbSessionSetup)
	})
	if err != nil {
		return err
	}

	if s.engine == innoDB && settings["innodb_flush_log_at_trx_commit"] == "0" {
		return errors.New("the server has innodb_flush_log_at_trx_commit=0, so a crash would lose acknowledged commits: set it to 1")
	}
	for _, t := range s.schema.tables {
		if found, ok := tables[t.Name]; ok && engine(found) != s.engine {
			return fmt.Errorf("the table %s has the engine %q, but on this server it must have %q", t.Name, found, s.engine)
		}
	}
	return nil
}
