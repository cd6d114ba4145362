// Package datanodes knows which datanodes there are, and how they are doing.
//
// Identities and addresses are in the store, so a namenode can direct readers as
// soon as it starts. Liveness and free space are in memory: every datanode sends
// its heartbeats to every namenode.
package datanodes

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"
	"sync"
	"time"

	"herdfs/dal"
	"herdfs/internal/turn"
	"herdfs/namenode/internal/fault"
	"herdfs/namenode/internal/hostlists"
	"herdfs/namenode/internal/ids"
	"herdfs/ndbschema"
)

// A Registry is one namenode's knowledge of the datanodes.
type Registry struct {
	runner *dal.Runner
	now    func() time.Time

	loading, settling turn.Lock

	mu       sync.RWMutex
	timeouts Timeouts
	onDisk   horizon
	// nodes is in order of id. It is replaced, never changed, so a [Roster] may
	// share it.
	nodes  []*Node
	byUUID map[string]int64
	// zones is [Registry.ZoneAt], by IP address.
	zones    map[string]string
	storages map[ndbschema.StorageKey]ndbschema.Storage
	lists    hostlists.Lists
	// listsEdition is written with loading held too.
	listsEdition int64
}

// NewRegistry returns a registry that knows of no datanode.
func NewRegistry(runner *dal.Runner, now func() time.Time, timeouts Timeouts) *Registry {
	return &Registry{
		runner: runner, now: now, timeouts: timeouts, onDisk: above(0, 0),
		byUUID: map[string]int64{}, zones: map[string]string{}, storages: map[ndbschema.StorageKey]ndbschema.Storage{},
	}
}

// Load reads the datanodes and the host lists in the store.
func (r *Registry) Load(ctx context.Context) error {
	return errors.Join(r.loadAll(ctx), r.RefreshHostRules(ctx))
}

// load reads what the store says of the nodes that have not spoken for themselves. It passes
// over the rows that may not be on disk, and returns the horizon that they would need.
func (r *Registry) load(ctx context.Context) (wanted horizon, _ error) {
	known, storagesOf := r.horizon(), map[int64][]Storage{}
	for s, err := range ndbschema.Storages.All(ctx, r.runner) {
		if err != nil {
			return wanted, err
		}
		if wanted = wanted.with(above(0, s.ID)); s.ID < known.storage {
			storagesOf[s.Datanode] = append(storagesOf[s.Datanode], Storage{Storage: *s})
		}
	}
	for d, err := range ndbschema.Datanodes.All(ctx, r.runner) {
		if err != nil {
			return wanted, err
		}
		if wanted = wanted.with(above(d.ID, 0)); d.ID < known.datanode {
			r.adopt(*d, storagesOf[d.ID])
		}
	}
	return wanted, nil
}

// loadAll is [Registry.load] for all the rows that there are when it is called.
func (r *Registry) loadAll(ctx context.Context) error {
	known := r.horizon()
	wanted, err := r.load(ctx)
	if err != nil || known.reaches(wanted) {
		return err
	}
	if err = r.settle(ctx, wanted); err == nil {
		_, err = r.load(ctx)
	}
	return err
}

func (r *Registry) adopt(d ndbschema.Datanode, storages []Storage) {
	r.mu.Lock()
	defer r.mu.Unlock()
	node := Node{Heard: r.now()}
	if i, known := position(r.nodes, d.ID); known {
		node = *r.nodes[i]
	}
	if node.Beating {
		return
	}
	if !node.Registered {
		node.Datanode = d
	}
	node.Storages = storages
	for _, s := range storages {
		r.storages[s.StorageKey] = s.Storage
	}
	r.put(&node)
}

// Learn makes sure that rosters know of the places where replicas are. Those may so
// far have made themselves known only to other namenodes.
func (r *Registry) Learn(ctx context.Context, replicas []ndbschema.Replica) error {
	if r.Roster().knows(replicas) {
		return nil
	}
	if err := r.loading.Take(ctx); err != nil {
		return err
	}
	defer r.loading.End()
	if r.Roster().knows(replicas) {
		return nil
	}
	for _, replica := range replicas {
		r.vouch(above(replica.Datanode, replica.Storage))
	}
	_, err := r.load(ctx)
	return err
}

// Meet makes sure that rosters have the nodes with these ids.
func (r *Registry) Meet(ctx context.Context, nodes []int64) error {
	if err := r.loadAll(ctx); err != nil {
		return err
	}
	roster := r.Roster()
	if i := slices.IndexFunc(nodes, func(id int64) bool { return roster.Find(id) == nil }); i >= 0 {
		return fmt.Errorf("%w: there is no datanode %d", dal.ErrCorrupt, nodes[i])
	}
	return nil
}

// Volume returns the node and storage with these UUIDs, which may so far have made
// themselves known only to other namenodes, and may have failed since.
func (r *Registry) Volume(ctx context.Context, nodeUUID, storageUUID string) (*Node, *Storage, error) {
	if r.ID(nodeUUID) == 0 {
		if err := r.loadAll(ctx); err != nil {
			return nil, nil, err
		}
	}
	id := r.ID(nodeUUID)
	node := r.Roster().Find(id)
	if node == nil {
		return nil, nil, fault.Failed.Errorf("there is no datanode %q", nodeUUID)
	}
	for i := range node.Storages {
		if node.Storages[i].UUID == storageUUID {
			return node, &node.Storages[i], nil
		}
	}
	stored, err := dal.View(ctx, r.runner, func(tx *dal.Tx) (*ndbschema.Storage, error) {
		return ndbschema.Storages.Get(tx, ndbschema.StorageKey{Datanode: id, UUID: storageUUID})
	})
	if stored == nil {
		return nil, nil, cmp.Or(err, fault.Failed.Errorf("datanode %q has no storage %q", nodeUUID, storageUUID))
	}
	return node, &Storage{Storage: *stored}, nil
}

// Roster returns the datanodes as they are now.
func (r *Registry) Roster() Roster {
	r.mu.RLock()
	defer r.mu.RUnlock()
	return Roster{Nodes: r.nodes, Now: r.now(), Timeouts: r.timeouts, Lists: r.lists}
}

// SetTimeouts changes those of later rosters.
func (r *Registry) SetTimeouts(timeouts Timeouts) {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.timeouts = timeouts
}

// Register admits a datanode, or notes its new address.
func (r *Registry) Register(ctx context.Context, d ndbschema.Datanode) error {
	err := r.enrol(ctx, func() (horizon, error) {
		return dal.Update(ctx, r.runner, func(tx *dal.Tx) (horizon, error) {
			err := storeDatanode(tx, &d)
			return above(d.ID, 0), err
		})
	})
	if err != nil {
		return err
	}

	r.mu.Lock()
	defer r.mu.Unlock()
	registered := &Node{Datanode: d, Registered: true, Heard: r.now()}
	for _, n := range r.nodes {
		switch {
		case n.ID == d.ID:
			registered.Storages = n.Storages
		case n.IP == d.IP && n.TransferPort == d.TransferPort:
			// Whatever was at this address is there no longer.
			r.put(&Node{Datanode: n.Datanode, Storages: n.Storages, Buried: true})
		}
	}
	r.put(registered)
	return nil
}

// storeDatanode gives d its id.
func storeDatanode(tx *dal.Tx, d *ndbschema.Datanode) error {
	stored, err := ndbschema.Datanodes.Get(tx, d.UUID)
	switch {
	case err != nil:
	case stored == nil:
		d.ID, err = ids.Datanodes.Take(tx, 1)
		ndbschema.Datanodes.Insert(tx, d)
	default:
		if d.ID = stored.ID; *d != *stored {
			ndbschema.Datanodes.Put(tx, d)
		}
	}
	return err
}

// ID returns the id of the node with a UUID, or 0.
func (r *Registry) ID(uuid string) int64 {
	r.mu.RLock()
	defer r.mu.RUnlock()
	return r.byUUID[uuid]
}

// Caller returns the node that a call comes from. The node must register first,
// and again after it has been taken for dead, or else the error is
// [fault.UnregisteredCaller].
func (r *Registry) Caller(uuid string, transferPort int64) (*Node, error) {
	roster := r.Roster()
	if n := roster.Find(r.ID(uuid)); n != nil && roster.Live(n) && n.TransferPort == transferPort {
		return n, nil
	}
	return nil, fault.UnregisteredCaller.Errorf("datanode %q is not registered", uuid)
}

// Identify completes storages of which only the keys and types are set, and adds those that
// are new to the store.
func (r *Registry) Identify(ctx context.Context, storages ...*ndbschema.Storage) error {
	var unknown []*ndbschema.Storage
	r.mu.RLock()
	for _, s := range storages {
		if known, ok := r.storages[s.StorageKey]; ok && known.Type == s.Type {
			*s = known
		} else {
			unknown = append(unknown, s)
		}
	}
	r.mu.RUnlock()
	if len(unknown) == 0 {
		return nil
	}
	err := r.enrol(ctx, func() (wanted horizon, _ error) {
		for _, s := range unknown {
			if err := r.runner.Update(ctx, func(tx *dal.Tx) error { return storeStorage(tx, s) }); err != nil {
				return wanted, err
			}
			wanted = wanted.with(above(0, s.ID))
		}
		return wanted, nil
	})
	if err != nil {
		return err
	}
	r.mu.Lock()
	defer r.mu.Unlock()
	for _, s := range unknown {
		r.storages[s.StorageKey] = *s
	}
	return nil
}

// storeStorage gives s its id.
func storeStorage(tx *dal.Tx, s *ndbschema.Storage) error {
	stored, err := ndbschema.Storages.Get(tx, s.StorageKey)
	switch {
	case err != nil:
	case stored == nil:
		s.ID, err = ids.Storages.Take(tx, 1)
		ndbschema.Storages.Insert(tx, s)
	default:
		if s.ID = stored.ID; stored.Type != s.Type {
			stored.Type = s.Type
			ndbschema.Storages.Put(tx, stored)
		}
	}
	return err
}

// Heartbeat records that a node is alive, with these working storages.
func (r *Registry) Heartbeat(node *Node, storages []Storage, transfers, failedVolumes int64) {
	r.mu.Lock()
	defer r.mu.Unlock()
	i, _ := position(r.nodes, node.ID)
	current := *r.nodes[i] // It may have registered again since the caller looked.
	current.Storages, current.Transfers, current.FailedVolumes = storages, transfers, failedVolumes
	current.Beating, current.Heard = true, r.now()
	r.put(&current)
}

// Attend keeps a node from seeming silent while it waits for its report to be stored.
func (r *Registry) Attend(node *Node) (done func()) {
	count := func(change int) {
		r.mu.Lock()
		defer r.mu.Unlock()
		i, _ := position(r.nodes, node.ID)
		if current := *r.nodes[i]; current.Registered { // It may have registered again, or been buried.
			current.Reports, current.Heard = max(0, current.Reports+change), r.now()
			r.put(&current)
		}
	}
	count(1)
	return func() { count(-1) }
}

// Bury takes a node for dead at once, because it will not go on.
func (r *Registry) Bury(node *Node) {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.put(&Node{Datanode: node.Datanode, Storages: node.Storages, Buried: true, Heard: r.now().Add(-r.timeouts.Dead - time.Second)})
}

// ZoneAt returns the zone of the datanodes on a machine. It is empty if they have none, or several.
func (r *Registry) ZoneAt(ip string) string {
	r.mu.RLock()
	defer r.mu.RUnlock()
	return r.zones[ip]
}

func (r *Registry) put(n *Node) {
	was := new(Node)
	r.nodes = slices.Clone(r.nodes)
	if i, ok := position(r.nodes, n.ID); ok {
		was, r.nodes[i] = r.nodes[i], n
	} else {
		r.nodes = slices.Insert(r.nodes, i, n)
		r.byUUID[n.UUID] = n.ID
	}
	if n.Back = was.Back; was.Registered && was.Reports == 0 && n.Heard.Sub(was.Heard) > r.timeouts.Stale {
		n.Back = n.Heard
	}
	if was.IP != n.IP || was.Zone != n.Zone || was.Buried != n.Buried {
		r.findZoneAt(was.IP)
		r.findZoneAt(n.IP)
	}
}

func (r *Registry) findZoneAt(ip string) {
	var zones []string
	for _, n := range r.nodes {
		if n.IP == ip && n.Zone != "" && !n.Buried && !slices.Contains(zones, n.Zone) {
			zones = append(zones, n.Zone)
		}
	}
	if delete(r.zones, ip); len(zones) == 1 {
		r.zones[ip] = zones[0]
	}
}
