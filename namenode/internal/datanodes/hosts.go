package datanodes

import (
	"context"
	"maps"
	"math"
	"math/rand/v2"

	"herdfs/dal"
	"herdfs/namenode/internal/fault"
	"herdfs/namenode/internal/hostlists"
	"herdfs/namenode/internal/ids"
	"herdfs/ndbschema"
)

// The host lists are in the store, so that all namenodes go by the same ones whatever
// their own files say.

// SetHostRules replaces the host lists, for all namenodes.
func (r *Registry) SetHostRules(ctx context.Context, rules []hostlists.Rule) error {
	// With steps of one, a database that had lost an edition would give the next its number.
	step := 1 + rand.Int64N(math.MaxInt32)
	err := r.runner.Update(ctx, func(tx *dal.Tx) error {
		if _, err := ids.HostRules.Take(tx, step); err != nil {
			return err
		}
		stored, err := allHostRules(tx)
		if err != nil {
			return err
		}
		obsolete := byKey(stored)
		for key, row := range byKey(rules) {
			if old, had := obsolete[key]; !had || old != row {
				ndbschema.HostRules.Put(tx, &row)
			}
			delete(obsolete, key)
		}
		for key := range obsolete {
			ndbschema.HostRules.Delete(tx, key)
		}
		return nil
	})
	if err != nil {
		return err
	}
	return r.RefreshHostRules(ctx)
}

// HasHostRules reports whether these are the host lists in the store.
func (r *Registry) HasHostRules(ctx context.Context, rules []hostlists.Rule) (bool, error) {
	stored, err := dal.View(ctx, r.runner, allHostRules)
	return maps.Equal(byKey(stored), byKey(rules)), err
}

// RefreshHostRules reads the host lists again, if any namenode has changed them.
func (r *Registry) RefreshHostRules(ctx context.Context) error {
	if err := r.loading.Take(ctx); err != nil {
		return err
	}
	defer r.loading.End()
	var rules []hostlists.Rule
	edition, err := dal.View(ctx, r.runner, func(tx *dal.Tx) (edition int64, err error) {
		if edition, err = ids.HostRules.Next(tx); err == nil && edition != r.listsEdition {
			rules, err = allHostRules(tx)
		}
		return edition, err
	})
	if err != nil || edition == r.listsEdition {
		return err
	}
	r.mu.Lock()
	defer r.mu.Unlock()
	r.lists, r.listsEdition = hostlists.New(rules), edition
	return nil
}

// Admit refuses a datanode that the include list leaves out. The refusal is final, so it
// never rests on an old list.
func (r *Registry) Admit(ctx context.Context, ip string, transferPort int64) error {
	if r.Roster().Lists.Admits(ip, transferPort) {
		return nil
	}
	if err := r.RefreshHostRules(ctx); err != nil || r.Roster().Lists.Admits(ip, transferPort) {
		return err
	}
	return fault.NotIncluded.Errorf("Datanode denied communication with namenode because the host is not in the include-list: %s:%d", ip, transferPort)
}

func allHostRules(tx *dal.Tx) (rules []hostlists.Rule, _ error) {
	if err := tx.RequireLocks(); err != nil {
		return nil, err
	}
	rows, err := ndbschema.HostRules.Browse(tx, nil, math.MaxInt32)
	for _, r := range rows {
		rules = append(rules, hostlists.Rule{Host: r.Host, IP: r.IP, Port: r.Port, Admitted: r.Admitted, Duty: r.Duty, Until: r.Until})
	}
	return rules, err
}

func byKey(rules []hostlists.Rule) map[ndbschema.HostKey]ndbschema.HostRule {
	rows := make(map[ndbschema.HostKey]ndbschema.HostRule, len(rules))
	for _, r := range rules {
		key := ndbschema.HostKey{Port: r.Port, IP: r.IP}
		rows[key] = ndbschema.HostRule{HostKey: key, Host: r.Host, Admitted: r.Admitted, Duty: r.Duty, Until: r.Until}
	}
	return rows
}
