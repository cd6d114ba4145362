package namenode

import (
	"context"
	"errors"
	"fmt"
	"net"
	"slices"
	"sync"
	"testing"
	"time"

	"herdfs/dal"
	"herdfs/internal/hdfspb"
	"herdfs/ndbschema"
)

// A move is a series of effects: commits, and writes to datanodes. Each of these tests kills
// the namenode before the first effect, then before the second, and so on until none is left.
// A write to a datanode is cut off half way.

func TestACrashWhileMovingIn(t *testing.T) {
	crashEverywhere(t, 5, func(d *mortalDepot, path string) (recovered func()) {
		data := d.write(path, 5000)
		d.awaitReplicas(depotReplication)
		d.fuse.light()
		eventually(d.t, "the move or the crash", func() bool {
			return d.fuse.blown() || len(rows(d.cluster, ndbschema.Replicas))+len(rows(d.cluster, ndbschema.Deletions)) == 0
		})
		return func() {
			d.want(path, data)
			d.finishMoves()
			d.wantTiers(path, onPages)
			d.awaitReplicas(0)
			d.want(path, data)
		}
	})
}

func TestACrashWhileMovingOutForAnAppend(t *testing.T) {
	crashEverywhere(t, 8, func(d *mortalDepot, path string) (recovered func()) {
		data := d.deposit(path, 5000)
		d.fuse.light()
		err := d.call("append", &hdfspb.AppendRequest{Src: &path, ClientName: new("gone")}, new(hdfspb.AppendResponse))
		if err != nil && !d.fuse.blown() {
			d.t.Fatal(err)
		}
		return func() {
			d.want(path, data)
			// The appender never comes back, so the file is to end up where it was.
			eventually(d.t, "the file to be closed", func() bool {
				resp := new(hdfspb.RecoverLeaseResponse)
				must(d.t, d.call("recoverLease", &hdfspb.RecoverLeaseRequest{Src: &path, ClientName: new("test")}, resp))
				return resp.GetResult()
			})
			d.finishMoves()
			d.wantTiers(path, onPages)
			d.awaitReplicas(0)
			d.want(path, data)
		}
	})
}

func TestACrashWhileMovingOutAfterAConcat(t *testing.T) {
	crashEverywhere(t, 8, func(d *mortalDepot, path string) (recovered func()) {
		data := slices.Concat(d.deposit(path, 5000), d.write(path+".long", 70_000))
		d.awaitReplicas(depotReplication)
		d.run("concat " + path + " " + path + ".long")
		d.fuse.light()
		eventually(d.t, "the move or the crash", func() bool { return d.fuse.blown() || len(rows(d.cluster, ndbschema.Contents)) == 0 })
		return func() {
			d.want(path, data)
			d.finishMoves()
			d.wantTiers(path, onDatanodes, onDatanodes)
			d.awaitReplicas(2 * depotReplication)
			d.want(path, data)
			d.run("delete " + path)
			d.awaitReplicas(0)
		}
	})
}

// crashEverywhere has a scenario light the fuse and return when that has blown or the move is
// over. What the scenario returns checks the file on the next namenode.
func crashEverywhere(t *testing.T, leastEffects int, scenario func(d *mortalDepot, path string) (recovered func())) {
	t.Parallel()
	eachCluster(t, func(t *testing.T, c *cluster) {
		d := newMortalDepot(c)
		d.restart(0)
		d.addDatanodes()
		for effects := 0; ; effects++ {
			d.restart(effects)
			recovered := scenario(d, fmt.Sprint("/", effects))
			crashed := d.fuse.blown()
			d.restart(-1)
			if recovered(); crashed {
				continue
			}
			if t.Logf("the move has %d effects", effects); effects < leastEffects {
				t.Errorf("want at least %d", leastEffects)
			}
			break
		}
		d.close()
	})
}

// A mortalDepot has namenodes that follow each other at one address.
type mortalDepot struct {
	*depot
	door  net.Listener
	conns chan net.Conn
	fuse  *fuse
}

func newMortalDepot(c *cluster) *mortalDepot {
	door, err := new(net.ListenConfig).Listen(c.t.Context(), "tcp", "127.0.0.1:0")
	must(c.t, err)
	d := &mortalDepot{depot: newDepot(c, map[string]string{"herdfs.smallfiles.grace": "0"}), door: door, conns: make(chan net.Conn)}
	var accepting sync.WaitGroup
	accepting.Go(func() {
		for conn, err := door.Accept(); err == nil; conn, err = door.Accept() {
			select {
			case d.conns <- conn:
			case <-c.t.Context().Done():
				_ = conn.Close()
			}
		}
	})
	c.t.Cleanup(func() { must(c.t, door.Close()); accepting.Wait() })
	return d
}

// restart replaces the namenode with one that dies after so many effects, or with -1 never.
func (d *mortalDepot) restart(effects int) {
	if d.node != nil {
		d.fuse.blow()
		must(d.t, d.node.Close())
	}
	d.fuse = &fuse{left: effects, lit: make(chan struct{})}
	if effects < 0 {
		d.fuse.light()
	}
	opts := d.opts
	opts.Store, opts.Dial = d.fuse.guard(opts.Store), d.fuse.dial
	opts.Listen = func(context.Context, string) (net.Listener, error) {
		return &tenancy{Listener: d.door, conns: d.conns, closed: make(chan struct{})}, nil
	}
	d.node = d.startWith(opts, nil)
	eventually(d.t, "the datanodes to return", func() bool {
		resp := new(hdfspb.GetDatanodeReportResponse)
		must(d.t, d.call("getDatanodeReport", &hdfspb.GetDatanodeReportRequest{Type: hdfspb.DatanodeReportType_LIVE.Enum()}, resp))
		return len(slices.DeleteFunc(resp.GetDi(), func(n *hdfspb.DatanodeInfo) bool { return n.GetCapacity() == 0 })) == len(d.datanodes)
	})
}

// finishMoves moves the clock whenever the only moves left are for later.
func (d *mortalDepot) finishMoves() {
	d.t.Helper()
	eventually(d.t, "the queue of moves to empty", func() bool {
		standing := d.standing()
		if standing.GetMovesDue() == 0 && standing.GetMovesLater() > 0 {
			d.advance(3 * time.Minute)
		}
		return standing.GetMovesDue()+standing.GetMovesLater() == 0
	})
}

// A tenancy is one namenode's use of a listener.
type tenancy struct {
	net.Listener
	conns  chan net.Conn
	closed chan struct{}
}

func (l *tenancy) Accept() (net.Conn, error) {
	select {
	case conn := <-l.conns:
		return conn, nil
	case <-l.closed:
		return nil, net.ErrClosed
	}
}

func (l *tenancy) Close() error {
	close(l.closed)
	return nil
}

var errCrashed = errors.New("the namenode has crashed")

// A fuse counts a namenode's effects on blocks from when it is lit, and once it has blown lets
// the namenode have no effect at all. Until it is lit, no datanode can be dialled.
type fuse struct {
	lit chan struct{}

	mu       sync.Mutex
	counting bool
	left     int
	dead     bool
}

func (f *fuse) light() {
	f.mu.Lock()
	defer f.mu.Unlock()
	f.counting = true
	close(f.lit)
}

func (f *fuse) blow() {
	f.mu.Lock()
	defer f.mu.Unlock()
	f.dead = true
}

func (f *fuse) blown() bool { return f.pass(false) != nil }

func (f *fuse) pass(counts bool) error {
	f.mu.Lock()
	defer f.mu.Unlock()
	if counts && f.counting {
		f.dead = f.dead || f.left == 0
		f.left--
	}
	if f.dead {
		return errCrashed
	}
	return nil
}

func (f *fuse) commit(writes []dal.Write) error {
	tables := []byte{
		ndbschema.Blocks.Layout().ID, ndbschema.Replicas.Layout().ID, ndbschema.Deletions.Layout().ID,
		ndbschema.Moves.Layout().ID, ndbschema.Contents.Layout().ID,
	}
	return f.pass(slices.ContainsFunc(writes, func(w dal.Write) bool { return slices.Contains(tables, w.Key.Table()) }))
}

func (f *fuse) dial(ctx context.Context, addr string) (net.Conn, error) {
	select {
	case <-f.lit:
	case <-ctx.Done():
		return nil, ctx.Err()
	}
	conn, err := new(net.Dialer).DialContext(ctx, "tcp", addr)
	if err != nil {
		return nil, err
	}
	return fusedConn{conn, f}, nil
}

type fusedConn struct {
	net.Conn
	fuse *fuse
}

func (c fusedConn) Write(p []byte) (int, error) {
	if err := c.fuse.pass(true); err != nil {
		n, _ := c.Conn.Write(p[:len(p)/2])
		return n, errors.Join(err, c.Close())
	}
	return c.Conn.Write(p)
}

func (f *fuse) guard(store dal.Store) dal.Store {
	if local, ok := store.(dal.LocalStore); ok {
		return fusedLocal{local, f}
	}
	return fusedStore{lent{store}, f}
}

type fusedLocal struct {
	dal.LocalStore
	fuse *fuse
}

func (s fusedLocal) Update(change func(dal.Snapshot) ([]dal.Write, error)) error {
	return s.LocalStore.Update(func(snapshot dal.Snapshot) ([]dal.Write, error) {
		writes, err := change(snapshot)
		return writes, errors.Join(err, s.fuse.commit(writes))
	})
}

type fusedStore struct {
	lent
	fuse *fuse
}

func (s fusedStore) Begin(ctx context.Context) (dal.Transaction, error) {
	txn, err := s.Store.Begin(ctx)
	return fusedTransaction{txn, s.fuse}, err
}

type fusedTransaction struct {
	dal.Transaction
	fuse *fuse
}

func (t fusedTransaction) Commit(ctx context.Context, writes []dal.Write) error {
	if err := t.fuse.commit(writes); err != nil {
		t.Rollback()
		return err
	}
	return t.Transaction.Commit(ctx, writes)
}
