package mysql

import (
	"context"
	"errors"
	"fmt"
	"math"
	"math/rand/v2"
	"sync"

	"herdfs/dal"
)

// probeLayout is a table, on NDB only, with two rows for the store's own use.
var probeLayout = &dal.Layout{
	Name:   "herdfs_probe",
	Key:    []dal.Column{{Name: "id", Kind: dal.Int}},
	Values: []dal.Column{{Name: "token", Kind: dal.Int}},
}

// The keys of those rows.
const (
	syncRow  = "0" // is written to learn the current checkpoint
	tokenRow = "1" // holds a random number, which tells this database from others
)

// errDataNodes is the fault of a server that itself answers.
var errDataNodes = errors.New("it cannot read from its data nodes")

// A refusalError says why a server must not be used beside the others.
type refusalError string

func (e refusalError) Error() string { return string(e) }

func isRefusal(err error) bool {
	_, ok := errors.AsType[refusalError](err)
	return ok
}

// An identity is what every server of one database shows. It takes both parts: a
// replica or a restored backup has the token of its source, and clusters that were
// set up from one file have the same name.
type identity struct {
	cluster string
	token   string // empty until the tables have been created
	addr    string // of the server that showed it
}

// A gate holds servers to the identity that it saw first.
type gate struct {
	schema *schema

	mu    sync.Mutex
	known identity
}

// examine fails unless c's server reaches the same NDB database as the others.
func (g *gate) examine(ctx context.Context, c *conn) error {
	g.mu.Lock()
	created := g.known.token != ""
	g.mu.Unlock()
	shown, err := g.identify(ctx, c, created)
	if err != nil {
		return err
	}
	return g.admit(shown, created)
}

// admit compares an identity with the known one. If the tables were not known to
// be created when it was read, it may lack the token.
func (g *gate) admit(shown identity, created bool) error {
	g.mu.Lock()
	defer g.mu.Unlock()
	switch known := g.known; {
	case known.addr != "" && shown.cluster != known.cluster:
		return refusalError(fmt.Sprintf("the hosts must be SQL nodes of one NDB cluster, but %s is in %q and %s is in %q",
			known.addr, known.cluster, shown.addr, shown.cluster))
	case known.token == "":
		g.known = shown
	case shown.token != known.token && (created || shown.token != ""):
		return refusalError(fmt.Sprintf("the hosts must be SQL nodes of one NDB cluster, but %s does not have the database that %s has",
			shown.addr, known.addr))
	}
	return nil
}

// identify reads a server's identity, which takes a trip to its data nodes.
func (g *gate) identify(ctx context.Context, c *conn, created bool) (identity, error) {
	id := identity{addr: c.node.cfg.Addr}
	status, err := c.pairs(ctx,
		"SHOW GLOBAL STATUS WHERE variable_name IN ('Ndb_system_name', 'Ndb_number_of_ready_data_nodes')")
	if err != nil {
		return id, err
	}
	switch ready, hasNDB := status["Ndb_number_of_ready_data_nodes"]; {
	case !hasNDB:
		return id, refusalError(fmt.Sprintf("several hosts must be SQL nodes of one NDB cluster, but %s has only InnoDB", id.addr))
	case ready == "0":
		return id, errDataNodes
	}
	id.cluster = status["Ndb_system_name"]
	if !created { // Reading a table that is missing would wait for all DDL in the cluster.
		if tables, err := g.schema.engines(ctx, c); tables[probeLayout.Name] == "" {
			return id, err
		}
	}
	row, err := c.pairs(ctx, "SELECT 'token', CAST(token AS CHAR) FROM "+g.schema.probe.name+" WHERE id="+tokenRow)
	if err != nil && !errors.Is(judge(ctx, err).kind, dal.ErrNoTable) {
		return id, fmt.Errorf("%w: %w", errDataNodes, err)
	}
	id.token = row["token"]
	return id, nil
}

// fillProbe inserts the rows of the probe table, unless they are there.
func (s *Store) fillProbe(ctx context.Context, c *conn) error {
	err := c.exec(ctx, fmt.Sprintf("INSERT INTO %s VALUES (%s,0),(%s,%d)",
		s.schema.probe.name, syncRow, tokenRow, rand.Int64N(math.MaxInt64)))
	if err != nil && errors.Is(judge(ctx, err).kind, dal.ErrDuplicate) {
		return nil
	}
	return err
}
