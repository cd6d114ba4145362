package mysql_test

import (
	"context"
	"errors"
	"net"
	"path"
	"strings"
	"sync/atomic"
	"testing"

	"golang.org/x/sync/errgroup"

	"herdfs/dal"
	"herdfs/dal/mysql"
	"herdfs/internal/storetest"
)

func TestMain(m *testing.M) { storetest.Main(m) }

var (
	names = &dal.Layout{
		ID: 1, Name: "names",
		Key:    []dal.Column{{Name: "parent", Kind: dal.Int}, {Name: "name", Kind: dal.Bytes, MaxLen: 20}},
		Values: []dal.Column{{Name: "id", Kind: dal.Int}},
	}
	singles = &dal.Layout{
		ID: 2, Name: "singles", FullyReplicated: true,
		Key:    []dal.Column{{Name: "id", Kind: dal.Int}},
		Values: []dal.Column{{Name: "odd ` name", Kind: dal.Bytes, MaxLen: 4}},
	}
	triples = &dal.Layout{
		ID: 3, Name: "triples",
		Key: []dal.Column{{Name: "a", Kind: dal.Int}, {Name: "b", Kind: dal.Int}, {Name: "c", Kind: dal.Int}},
	}
	layouts = []*dal.Layout{names, singles, triples}
)

func check(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func wantError(t *testing.T, err, want error) {
	t.Helper()
	if !errors.Is(err, want) {
		t.Fatalf("got %v, want %v", err, want)
	}
}

func wantMessage(t *testing.T, err error, want string) {
	t.Helper()
	if err == nil || !strings.Contains(err.Error(), want) {
		t.Fatalf("got %v, want an error with %q", err, want)
	}
}

func open(t *testing.T, url string, opts mysql.Options) *mysql.Store {
	t.Helper()
	store, err := mysql.Open(t.Context(), url, layouts, opts)
	check(t, err)
	t.Cleanup(func() { check(t, store.Close()) })
	return store
}

// newDatabase returns the URL of a database that does not exist yet.
func newDatabase(t *testing.T) string {
	t.Helper()
	url, drop, err := storetest.Server(t).NewDatabase()
	check(t, err)
	t.Cleanup(func() { check(t, drop()) })
	return url
}

// oneHost returns the URL of a database by its first host alone, so that a store
// sends nothing unless it is called.
func oneHost(t *testing.T) string {
	t.Helper()
	url := storetest.Database(t, layouts)
	return withHosts(t, url, parse(t, url).Addrs[0])
}

// run runs SQL behind the store's back.
func run(t *testing.T, sql string) {
	t.Helper()
	_, err := storetest.Server(t).DB().ExecContext(t.Context(), sql)
	check(t, err)
}

func tableName(url string, layout *dal.Layout) string {
	url, _, _ = strings.Cut(url, "?")
	return "`" + path.Base(url) + "`." + layout.Name
}

func name(parent int64, name string) dal.Write {
	key := names.EncodeKey(dal.Value{Int: parent}, dal.Value{Bytes: name})
	return dal.Write{Action: dal.Insert, Key: key, Row: names.EncodeRow(dal.Value{Int: 7})}
}

func step(lock dal.Lock, w dal.Write) dal.Step { return dal.Step{Lock: lock, Keys: []dal.Key{w.Key}} }

func begin(t *testing.T, store dal.Store, steps ...dal.Step) dal.Transaction {
	t.Helper()
	tx, err := store.Begin(t.Context())
	check(t, err)
	t.Cleanup(tx.Rollback)
	_, err = tx.Read(t.Context(), steps...)
	check(t, err)
	return tx
}

func commit(t *testing.T, store dal.Store, writes ...dal.Write) error {
	t.Helper()
	return begin(t, store).Commit(t.Context(), writes)
}

func wantRow(t *testing.T, store dal.Store, w dal.Write, want dal.Row) {
	t.Helper()
	results, err := store.Read(t.Context(), step(dal.Shared, w))
	check(t, err)
	if got := results[0].Rows[0]; got != want {
		t.Fatalf("key %q has %q, want %q", w.Key, got, want)
	}
}

// A network counts what a store sends, and can lose the answers.
type network struct {
	dials, packets atomic.Int64
	cut            atomic.Bool
	// onSend, if set, is called after each packet.
	onSend func()
}

func (n *network) options() mysql.Options {
	return mysql.Options{Dial: func(ctx context.Context, addr string) (net.Conn, error) {
		n.dials.Add(1)
		conn, err := new(net.Dialer).DialContext(ctx, "tcp", addr)
		if err != nil {
			return nil, err
		}
		return networkConn{conn, n}, nil
	}}
}

type networkConn struct {
	net.Conn
	network *network
}

func (c networkConn) Write(p []byte) (int, error) {
	c.network.packets.Add(1)
	if c.network.onSend != nil {
		defer c.network.onSend()
	}
	return c.Conn.Write(p)
}

func (c networkConn) Read(p []byte) (int, error) {
	n, err := c.Conn.Read(p)
	if c.network.cut.Load() {
		return 0, net.ErrClosed
	}
	return n, err
}

func TestCreateTables(t *testing.T) {
	url := newDatabase(t)
	store := open(t, url, mysql.Options{})
	missing := func() {
		t.Helper()
		_, err := store.Read(t.Context(), step(dal.Unlocked, name(1, "a")))
		wantError(t, err, dal.ErrNoTable)
		wantError(t, commit(t, store, name(1, "a")), dal.ErrNoTable)
	}
	missing()
	check(t, store.CreateTables(t.Context()))
	check(t, commit(t, store, name(1, "a")))

	var table, definition string
	server := storetest.Server(t)
	check(t, server.DB().QueryRowContext(t.Context(), "SHOW CREATE TABLE "+tableName(url, names)).Scan(&table, &definition))
	wants := []string{"`parent` bigint NOT NULL", "`name` varbinary(20) NOT NULL", "ENGINE=InnoDB"}
	if server.Engine() == "NDB" {
		wants = append(wants[:2], "ENGINE=ndbcluster", "READ_BACKUP=1", "PARTITION BY KEY (parent)")
	}
	for _, want := range wants {
		if !strings.Contains(definition, want) {
			t.Errorf("%q is not in %s", want, definition)
		}
	}

	run(t, "DROP TABLE "+tableName(url, names))
	missing()
}

func TestEachCallIsOnePacket(t *testing.T) {
	var n network
	store := open(t, oneHost(t), n.options())
	want := func(what string, packets int64) {
		t.Helper()
		if got := n.packets.Swap(0); got != packets {
			t.Errorf("%s sent %d packets, want %d", what, got, packets)
		}
	}
	n.packets.Store(0)
	steps := []dal.Step{step(dal.Exclusive, name(1, "a")), {Range: dal.Range{Prefix: triples.Prefix(), Limit: 1}}}

	_, err := store.Read(t.Context(), steps...)
	check(t, err)
	want("a read", 1)
	check(t, commit(t, store))
	want("an empty transaction", 0)
	tx := begin(t, store, steps...)
	want("a transaction's first read", 1)
	check(t, tx.Commit(t.Context(), []dal.Write{
		name(1, "a"),
		{Action: dal.Replace, Key: nthKey(singles, 1), Row: singles.EncodeRow()},
		{Action: dal.Delete, Key: nthKey(triples, 1)},
	}))
	want("a commit", 1)
}

func TestConnectionsAreReused(t *testing.T) {
	const callers = 64
	var n network
	store := open(t, oneHost(t), n.options())
	check(t, commit(t, store, name(1, "a")))
	for range 3 {
		var open []dal.Transaction
		for range callers {
			open = append(open, begin(t, store, step(dal.Shared, name(1, "a"))))
		}
		for _, tx := range open {
			tx.Rollback()
		}
		wantError(t, commit(t, store, name(1, "a")), dal.ErrDuplicate)
	}
	if got := n.dials.Load(); got != callers {
		t.Errorf("%d callers took %d connections", callers, got)
	}
}

func TestLostAnswer(t *testing.T) {
	var n network
	url := oneHost(t)
	store, other := open(t, url, n.options()), open(t, url, mysql.Options{})
	w := name(1, "a")

	n.onSend = func() {
		eventually(t, "the commit", func() bool {
			results, err := other.Read(t.Context(), step(dal.Unlocked, w))
			return err == nil && results[0].Rows[0] == w.Row
		})
		n.cut.Store(true)
	}
	wantError(t, commit(t, store, w), dal.ErrCommitUnknown)
	n.onSend = nil
	wantError(t, commit(t, store, w), dal.ErrUnavailable) // it could not even log in
	n.cut.Store(false)
	wantRow(t, store, w, w.Row)

	tx := begin(t, store, step(dal.Exclusive, w))
	n.cut.Store(true)
	_, err := tx.Read(t.Context(), step(dal.Exclusive, w))
	wantError(t, err, dal.ErrUnavailable)
	n.cut.Store(false)
	wantRow(t, store, w, w.Row)
}

func TestCancelInFlight(t *testing.T) {
	url := oneHost(t)
	w := name(1, "a")
	other := open(t, url, mysql.Options{})
	check(t, commit(t, other, w))
	begin(t, other, step(dal.Exclusive, w))

	inFlight := func() (context.Context, dal.Store) {
		var n network
		store := open(t, url, n.options())
		ctx, cancel := context.WithCancel(t.Context())
		n.onSend = cancel
		return ctx, store
	}
	ctx, store := inFlight()
	_, err := store.Read(ctx, step(dal.Shared, w))
	wantError(t, err, context.Canceled)

	ctx, store = inFlight()
	wantError(t, begin(t, store).Commit(ctx, []dal.Write{{Action: dal.Delete, Key: w.Key}}), dal.ErrCommitUnknown)
}

func TestPendingInsert(t *testing.T) {
	url := storetest.Database(t, layouts)
	store := open(t, url, mysql.Options{})
	inserter, err := storetest.Server(t).DB().BeginTx(t.Context(), nil)
	check(t, err)
	_, err = inserter.ExecContext(t.Context(), "INSERT INTO "+tableName(url, names)+" VALUES (1,'a',7), (2,'a',7), (3,'a',7)")
	check(t, err)

	var group errgroup.Group
	for _, s := range []dal.Step{
		step(dal.Shared, name(1, "a")),
		{Lock: dal.Shared, Keys: []dal.Key{name(2, "a").Key, name(2, "b").Key}},
		{Lock: dal.Shared, Range: dal.Range{Prefix: name(3, "").Key, Limit: 10}},
	} {
		group.Go(func() error {
			if _, err := store.Read(t.Context(), s); !errors.Is(err, dal.ErrConflict) {
				t.Errorf("the step %#v gave %v, want it to wait until it timed out", s, err)
			}
			s.Lock = dal.Unlocked
			_, err := store.Read(t.Context(), s)
			return err
		})
	}
	check(t, errors.Join(group.Wait(), inserter.Commit()))
	wantRow(t, store, name(1, "a"), name(1, "a").Row)
}

func TestLocksTouchOnlyTheirRows(t *testing.T) {
	store := open(t, storetest.Database(t, layouts), mysql.Options{})
	a, c, e := name(1, "a"), name(1, "c"), name(1, "e")
	check(t, commit(t, store, a, c, e))
	begin(t, store, dal.Step{Lock: dal.Exclusive, Keys: []dal.Key{c.Key, name(1, "b").Key, name(1, "d").Key}})

	tx := begin(t, store, dal.Step{Lock: dal.Exclusive, Keys: []dal.Key{a.Key, e.Key}})
	check(t, tx.Commit(t.Context(), []dal.Write{
		name(1, "b"),
		{Action: dal.Replace, Key: name(1, "d").Key, Row: a.Row},
		{Action: dal.Delete, Key: a.Key},
		{Action: dal.Delete, Key: e.Key},
		{Action: dal.Delete, Key: name(1, "bb").Key},
	}))
}

func TestBadWrites(t *testing.T) {
	store := open(t, storetest.Database(t, layouts), mysql.Options{})
	good := name(1, "a")
	for want, bad := range map[string]dal.Write{
		"too long for column 'name'": name(1, strings.Repeat("n", 21)),
		"too long for column 'odd":   {Action: dal.Replace, Key: nthKey(singles, 1), Row: singles.EncodeRow(dal.Value{Bytes: "abcd "})},
		"not a key of the table":     {Action: dal.Delete, Key: nthKey(triples, 1)[:9]},
		"unknown action":             {Key: name(1, "b").Key, Row: good.Row},
		dal.ErrCorrupt.Error():       {Action: dal.Insert, Key: name(1, "b").Key},
		`"" is of no known table`:    {Action: dal.Delete},
	} {
		err := commit(t, store, good, bad)
		wantMessage(t, err, want)
		if errors.Is(err, dal.ErrCommitUnknown) || errors.Is(err, dal.ErrConflict) {
			t.Errorf("%v invites a retry", err)
		}
		wantRow(t, store, good, dal.Missing)
	}
}
