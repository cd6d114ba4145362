package config

import (
	"cmp"
	"fmt"
	"slices"
	"strings"
)

const (
	viewFsScheme    = "viewfs:"
	keyViewFsPrefix = "fs.viewfs."
)

// A Self is the namenode, or just the nameservice, that a process acts for.
type Self struct {
	r  *Reader
	id namenodeID
}

// Namenode returns the configured namenode that runs on this machine.
func (r *Reader) Namenode() Self {
	return r.self(r.localCandidates(func(ids []namenodeID) bool { return len(ids) == 1 }))
}

// Nameservice is [Reader.Namenode] for work that any namenode of a nameservice could
// do, or a machine that has none.
func (r *Reader) Nameservice() Self { return r.self(r.localCandidates(ofOneNameservice)) }

// self returns as much as the candidates have in common.
func (r *Reader) self(candidates []namenodeID) Self {
	switch len(candidates) {
	case 0:
		return Self{r: r}
	case 1:
		return Self{r, candidates[0]}
	default:
		return Self{r, namenodeID{nameservice: candidates[0].nameservice}}
	}
}

func ofOneNameservice(ids []namenodeID) bool {
	return len(ids) > 0 && !slices.ContainsFunc(ids, func(id namenodeID) bool { return id.nameservice != ids[0].nameservice })
}

// localCandidates works out which of the configured namenodes this process may be: those
// that the id keys name or, if that does not settle it, those of them whose addresses
// belong to this machine. It fails unless that does.
func (r *Reader) localCandidates(settled func([]namenodeID) bool) []namenodeID {
	nameservices := r.internalNameservices()
	if ns := r.String(keyNameserviceID, ""); ns != "" {
		if all := r.Strings(keyNameservices); len(all) > 0 && !slices.Contains(all, ns) {
			r.Fail(keyNameserviceID, fmt.Errorf("%q is not in %s; choose one of %s", ns, keyNameservices, strings.Join(nameservices, ", ")))
			return nil
		}
		nameservices = []string{ns}
	}
	namenode := r.String(keyNamenodeID, "")
	var candidates []namenodeID
	for _, ns := range nameservices {
		for _, id := range r.members(ns) {
			if namenode == "" || id.namenode == namenode {
				candidates = append(candidates, id)
			}
		}
	}
	if len(candidates) == 0 {
		r.Fail(keyNamenodeID, fmt.Errorf("%q is not listed in %s", namenode, namenodeID{nameservice: nameservices[0]}.key(keyNamenodeIDs)))
		return nil
	}
	if !settled(candidates) {
		candidates = slices.DeleteFunc(candidates, func(id namenodeID) bool { return !isLocal(r.rpcAddr(id)) })
	}
	if !settled(candidates) {
		key := keyNamenodeID
		if len(nameservices) > 1 && !ofOneNameservice(candidates) {
			key = keyNameserviceID
		}
		r.Fail(key, fmt.Errorf("must be set, because %d of the configured namenodes have an address of this machine", len(candidates)))
		return nil
	}
	return candidates
}

// Name returns the nameservice's name, which is empty if none is configured.
func (s Self) Name() string { return s.id.nameservice }

// Siblings returns the other nameservices of the cluster.
func (s Self) Siblings() []string {
	return slices.DeleteFunc(s.r.internalNameservices(), func(ns string) bool { return ns == s.Name() || ns == "" })
}

// Key returns the form of base that applies: with the suffixes of the namenode or of its
// nameservice, if that is set. But a plain key on the command line outranks every file.
func (s Self) Key(base string) string {
	key := s.r.specific(s.id, base)
	overridden := func(key string) bool { return s.r.conf.settings[currentKey(key)].origin == overrideOrigin }
	if overridden(base) && s.r.Has(base) && !overridden(key) {
		return base
	}
	return key
}

// usesViewFs reports whether the default file system is a table of mounts.
func (r *Reader) usesViewFs() bool { return isViewFs(r.String(keyDefaultFS, "")) }

func isViewFs(url string) bool { return strings.HasPrefix(strings.ToLower(url), viewFsScheme) }

// ClientSettings returns all that a client needs to use the configured cluster: each of
// its nameservices, and any ViewFs mount tables. The default file system is the
// nameservice of a name or, if that is empty, the configured one.
func (r *Reader) ClientSettings(name string, provider ProxyProvider) (map[string]string, error) {
	settings := map[string]string{}
	for _, key := range r.Keys(keyViewFsPrefix) {
		settings[key] = r.String(key, "")
	}
	keepsView := name == "" && r.usesViewFs()
	if keepsView {
		name = r.internalNameservices()[0]
	}
	chosen, err := r.ClientNameservice(name)
	if err != nil {
		return nil, err
	}
	services, names := []Nameservice{chosen}, []string{chosen.ID}
	for _, ns := range r.internalNameservices() {
		if ns != "" && ns != chosen.ID {
			service, err := r.ClientNameservice(ns)
			if err != nil {
				return nil, err
			}
			services, names = append(services, service), append(names, ns)
		}
	}
	for _, service := range services {
		for key, value := range service.ClientSettings(provider) {
			settings[key] = cmp.Or(settings[key], value)
		}
	}
	settings[keyNameservices] = strings.Join(names, ",")
	if keepsView {
		settings[keyDefaultFS] = r.String(keyDefaultFS, "")
	}
	return settings, r.err
}
