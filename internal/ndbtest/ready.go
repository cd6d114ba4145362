package ndbtest

import (
	"context"
	"errors"
	"fmt"
	"time"

	"herdfs/internal/ndbconfig"
)

const (
	// startTimeout bounds the start of a cluster, or of some of its nodes.
	startTimeout = 5 * time.Minute
	pollInterval = 250 * time.Millisecond
)

// await waits until the nodes are part of the cluster, as each running SQL node among
// the witnesses sees it. It fails at once if one of the nodes exits.
func (c *Cluster) await(ctx context.Context, nodes, witnesses []*node) error {
	for _, w := range witnesses {
		for w.running() {
			fault := c.check(ctx, w, nodes)
			if fault == nil {
				break
			}
			select {
			case <-ctx.Done():
				return c.explain(w, errors.Join(ctx.Err(), fault))
			case <-time.After(pollInterval):
			}
			if err := c.checkRunning(nodes); err != nil {
				return err
			}
		}
	}
	return c.checkRunning(nodes)
}

func (c *Cluster) checkRunning(nodes []*node) error {
	for _, n := range nodes {
		if !n.running() {
			return c.explain(n, errors.Join(errors.New("it exited"), n.process.Wait()))
		}
	}
	return nil
}

// check fails unless a SQL node sees that the nodes have joined, and can itself write.
func (c *Cluster) check(ctx context.Context, witness *node, nodes []*node) error {
	db := c.dbs[witness.Zone]
	for _, n := range nodes {
		query := "SELECT COUNT(*) FROM ndbinfo.processes WHERE node_id = %d"
		if n.Role == ndbconfig.Data {
			query = "SELECT COUNT(*) FROM ndbinfo.nodes WHERE node_id = %d AND status = 'STARTED'"
		}
		var found int
		if err := db.QueryRowContext(ctx, fmt.Sprintf(query, n.ID)).Scan(&found); err != nil {
			return err
		}
		if found == 0 {
			return fmt.Errorf("%s has not joined", n)
		}
	}
	// A SQL node keeps all tables read-only until it has caught up with the cluster's
	// schema. Writing to NDB's own table, with no row to match, shows when that is.
	_, err := db.ExecContext(ctx, "DELETE FROM mysql.ndb_apply_status WHERE server_id = 1")
	return err
}
