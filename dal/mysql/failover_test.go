package mysql_test

import (
	"context"
	"net"
	neturl "net/url"
	"strings"
	"sync"
	"sync/atomic"
	"syscall"
	"testing"
	"time"

	logtest "github.com/sirupsen/logrus/hooks/test"

	"herdfs/dal"
	"herdfs/dal/mysql"
	"herdfs/internal/mysqlurl"
	"herdfs/internal/storetest"
)

// An alias is a host that leads to the test's server, and can die or fall silent.
type alias struct {
	// calls counts the packets that name the table names.
	calls        atomic.Int64
	dead, silent atomic.Bool
	// stalled loses only the reads by which a check reaches the data nodes.
	stalled atomic.Bool

	mu    sync.Mutex
	conns []net.Conn
}

func (a *alias) dial(ctx context.Context, addr string) (net.Conn, error) {
	a.mu.Lock()
	defer a.mu.Unlock()
	if a.dead.Load() {
		return nil, syscall.ECONNREFUSED
	}
	conn, err := new(net.Dialer).DialContext(ctx, "tcp", addr)
	if err != nil {
		return nil, err
	}
	a.conns = append(a.conns, conn)
	return aliasConn{conn, a}, nil
}

func (a *alias) kill() {
	a.mu.Lock()
	defer a.mu.Unlock()
	a.dead.Store(true)
	for _, conn := range a.conns {
		_ = conn.Close() // the store may have closed it
	}
}

type aliasConn struct {
	net.Conn
	alias *alias
}

func (c aliasConn) Write(p []byte) (int, error) {
	if strings.Contains(string(p), "`names`") {
		c.alias.calls.Add(1)
	}
	if c.alias.silent.Load() || c.alias.stalled.Load() && strings.Contains(string(p), "`herdfs_probe`") {
		return len(p), nil
	}
	return c.Conn.Write(p)
}

// A pair is a database behind the hosts a and b.
type pair struct {
	a, b alias
	url  string
	log  *logtest.Hook
	opts mysql.Options
}

func newPair(t *testing.T) *pair {
	t.Helper()
	url := storetest.Database(t, layouts)
	addr := parse(t, url).Addrs[0]
	p := &pair{url: withHosts(t, url, "a,b")}
	p.opts.Log, p.log = logtest.NewNullLogger()
	p.opts.Dial = func(ctx context.Context, host string) (net.Conn, error) {
		return map[string]*alias{"a:3306": &p.a, "b:3306": &p.b}[host].dial(ctx, addr)
	}
	return p
}

func (p *pair) open(t *testing.T) *mysql.Store {
	t.Helper()
	store, err := mysql.OpenAliases(t.Context(), p.url, layouts, p.opts, storetest.Server(t).Engine() == "NDB")
	check(t, err)
	t.Cleanup(func() { check(t, store.Close()) })
	return store
}

// await waits for a message about a host, and forgets the log so far.
func (p *pair) await(t *testing.T, host, message string) {
	t.Helper()
	eventually(t, message, func() bool { return p.logged(message, "server", host+":3306") })
	p.log.Reset()
}

func (p *pair) logged(message, field, value string) bool {
	for _, entry := range p.log.AllEntries() {
		if entry.Message == message && entry.Data[field] == value {
			return true
		}
	}
	return false
}

func eventually(t *testing.T, what string, holds func() bool) {
	t.Helper()
	for deadline := time.Now().Add(time.Minute); !holds(); time.Sleep(10 * time.Millisecond) {
		if time.Now().After(deadline) {
			t.Fatalf("waited in vain for: %s", what)
		}
	}
}

func parse(t *testing.T, url string) *mysqlurl.URL {
	t.Helper()
	u, err := mysqlurl.Parse(url)
	check(t, err)
	return u
}

// withHosts returns url with other hosts, which have no zones.
func withHosts(t *testing.T, url, hosts string) string {
	t.Helper()
	url = withZones(t, url, "")
	path := strings.LastIndex(url, "/"+parse(t, url).Database)
	return url[:strings.LastIndexByte(url[:path], '@')+1] + hosts + url[path:]
}

// withZones returns url with another list of zones, or with none.
func withZones(t *testing.T, url, zones string) string {
	t.Helper()
	url, query, _ := strings.Cut(url, "?")
	params, err := neturl.ParseQuery(query)
	check(t, err)
	if params.Del("zones"); zones != "" {
		params.Set("zones", zones)
	}
	return strings.TrimSuffix(url+"?"+params.Encode(), "?")
}

func TestCallsAreSpread(t *testing.T) {
	p := newPair(t)
	store := p.open(t)
	for range 6 {
		begin(t, store, step(dal.Shared, name(1, "a")))
	}
	if a, b := p.a.calls.Load(), p.b.calls.Load(); a != 3 || b != 3 {
		t.Errorf("the hosts got %d and %d of 6 open transactions", a, b)
	}
}

func TestAHostDiesAndReturns(t *testing.T) {
	w := name(1, "a")
	for call, do := range map[string]func(*testing.T, dal.Store){
		"read":   func(t *testing.T, store dal.Store) { wantRow(t, store, w, dal.Missing) },
		"lock":   func(t *testing.T, store dal.Store) { begin(t, store, step(dal.Exclusive, w)).Rollback() },
		"commit": func(t *testing.T, store dal.Store) { check(t, commit(t, store, w)) },
		"sync":   func(t *testing.T, store dal.Store) { check(t, store.Sync(t.Context())) },
	} {
		t.Run(call, func(t *testing.T) {
			p := newPair(t)
			store := p.open(t)
			p.a.kill()
			do(t, store)
			p.await(t, "a", "SQL node is out of use")

			p.a.dead.Store(false)
			p.await(t, "a", "SQL node is back in use")
			p.a.calls.Store(0)
			check(t, commit(t, store, name(1, "b")))
			if p.a.calls.Load() != 1 {
				t.Error("the host that returned is not used")
			}
		})
	}
}

func TestATransactionDoesNotOutliveItsLocks(t *testing.T) {
	p := newPair(t)
	store := p.open(t)
	w := name(1, "a")
	tx := begin(t, store, step(dal.Exclusive, w))
	p.a.kill()
	wantError(t, tx.Commit(t.Context(), []dal.Write{w}), dal.ErrUnavailable)
	wantRow(t, store, w, dal.Missing)
}

func TestAHostFallsSilent(t *testing.T) {
	p := newPair(t)
	store := p.open(t)
	w := name(1, "a")
	// Far less than the time after which a connection gives up by itself.
	ctx, cancel := context.WithTimeout(t.Context(), 20*time.Second)
	defer cancel()

	p.a.silent.Store(true)
	_, err := store.Read(ctx, step(dal.Unlocked, w))
	check(t, err)
	p.a.silent.Store(false)
	p.await(t, "a", "SQL node is back in use")

	tx := begin(t, store, step(dal.Exclusive, w))
	p.a.silent.Store(true)
	p.b.calls.Store(0)
	wantError(t, tx.Commit(ctx, []dal.Write{w}), dal.ErrCommitUnknown)
	check(t, ctx.Err())
	if p.b.calls.Load() != 0 {
		t.Error("a commit in doubt was sent again")
	}
	check(t, commit(t, store, w))
}

func TestHostsThatAreDownAtOpen(t *testing.T) {
	p := newPair(t)
	p.a.kill()
	store := p.open(t)
	p.await(t, "a", "SQL node is out of use")
	w := name(1, "a")
	check(t, commit(t, store, w))

	p.b.kill()
	wantError(t, commit(t, store, name(1, "b")), dal.ErrUnavailable)
	p.a.dead.Store(false)
	p.await(t, "a", "SQL node is back in use")
	wantRow(t, store, w, w.Row)
}

func TestSeveralHostsNeedNDB(t *testing.T) {
	if storetest.Server(t).Engine() == "NDB" {
		t.Skip("the server has NDB")
	}
	p := newPair(t)
	p.a.kill()
	_ = wantRefusal(t, p.url, p.opts, "several hosts must be SQL nodes of one NDB cluster, but b:3306 has only InnoDB")
}

func needNDB(t *testing.T) {
	t.Helper()
	if storetest.Server(t).Engine() != "NDB" {
		t.Skip("the server has no NDB")
	}
}

func TestAHostWithoutDataNodesIsSkipped(t *testing.T) {
	needNDB(t)
	p := newPair(t)
	store := p.open(t)
	p.a.stalled.Store(true)
	p.await(t, "a", "SQL node is out of use")
	for range 4 {
		begin(t, store, step(dal.Shared, name(1, "a")))
	}
	if calls := p.a.calls.Load(); calls > 0 {
		t.Errorf("the host got %d calls", calls)
	}
	p.a.stalled.Store(false)
	p.await(t, "a", "SQL node is back in use")
}

func TestAHostWithAnotherDatabaseIsRefused(t *testing.T) {
	needNDB(t)
	p := newPair(t)
	p.b.kill()
	store := p.open(t)
	p.a.kill()
	run(t, "UPDATE `"+parse(t, p.url).Database+"`.herdfs_probe SET token = token ^ 1 WHERE id = 1")
	p.b.dead.Store(false)
	p.await(t, "b", "SQL node is refused")
	for range 20 {
		wantError(t, commit(t, store, name(1, "a")), dal.ErrUnavailable)
	}
	if p.b.calls.Load() > 0 {
		t.Error("the host was used")
	}
}
