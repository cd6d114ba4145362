package systems

import (
	"context"
	"fmt"
	"slices"
	"strings"
	"sync"

	"herdfs/bench/internal/measure"
	"herdfs/internal/logging"
)

// Namenodes serve one store.
type Namenodes []*Namenode

// StartNamenodes starts so many on a store, with some settings above the flags'. It
// returns once they know each other.
func (l *Launcher) StartNamenodes(ctx context.Context, name string, count int, store *Store, settings Settings) (Namenodes, error) {
	var all Namenodes
	for i := range count {
		n, err := l.StartHerdFS(ctx, fmt.Sprint(name, i+1), store, settings)
		if err != nil {
			all.Stop()
			return nil, err
		}
		all = append(all, n)
	}
	if err := all.AwaitEachOther(ctx); err != nil {
		all.Stop()
		return nil, all.Explain(err)
	}
	return all, nil
}

// Addrs returns their RPC addresses.
func (all Namenodes) Addrs() []string {
	addrs := make([]string, len(all))
	for i, n := range all {
		addrs[i] = n.Addr
	}
	return addrs
}

// settings tell a datanode where they are.
func (all Namenodes) settings() Settings {
	const nameservice = "bench"
	settings, ids := Settings{"dfs.nameservices": nameservice}, make([]string, len(all))
	for i, n := range all {
		ids[i] = fmt.Sprint("nn", i+1)
		settings["dfs.namenode.rpc-address."+nameservice+"."+ids[i]] = n.Addr
	}
	settings["dfs.ha.namenodes."+nameservice] = strings.Join(ids, ",")
	return settings
}

// CPU returns the clock of the namenodes and of their database's local processes.
func (all Namenodes) CPU() measure.CPUClock {
	pids := slices.Clone(all[0].databases)
	for _, n := range all {
		pids = append(pids, n.PID())
	}
	return measure.Processes(pids...)
}

// Stop stops them all at once.
func (all Namenodes) Stop() {
	var stopping sync.WaitGroup
	for _, n := range all {
		stopping.Go(n.Stop)
	}
	stopping.Wait()
}

// Explain adds what each had to say to an error, unless that is nil.
func (all Namenodes) Explain(err error) error {
	if err == nil {
		return nil
	}
	for _, n := range all {
		err = n.Explain(err)
	}
	return err
}

// Conflicts returns every lock timeout and deadlock that they have met since they
// started, as they logged it.
func (all Namenodes) Conflicts() (conflicts []string, _ error) {
	for _, n := range all {
		lines, err := n.Logged(logging.Conflict)
		if err != nil {
			return nil, err
		}
		conflicts = append(conflicts, lines...)
	}
	return conflicts, nil
}
