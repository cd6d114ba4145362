package hostlists

import (
	"context"
	"fmt"

	"herdfs/internal/config"
)

const (
	keyInclude  = "dfs.hosts"
	keyExclude  = "dfs.hosts.exclude"
	keyProvider = "dfs.namenode.hosts.provider.classname"

	providerPackage  = "org.apache.hadoop.hdfs.server.blockmanagement."
	listsProvider    = providerPackage + "HostFileManager"
	combinedProvider = providerPackage + "CombinedHostFileManager"
)

// An entry is one mention of a host in a file. Its rule has no IP yet.
type entry struct {
	Rule
	origin string // "file:line"
}

// Read returns the rules of the files that r names, at most one for each IP and
// port, in that order. configured is whether r names a file at all. An error is
// also left in r, unless it is the resolver's.
//
// A name stands for all of its addresses. One that does not exist, as a retired
// machine's may not, still gets a rule, so that an include list never comes to
// admit everyone for want of names. Any other failure to resolve is an error:
// an outage of DNS must not shut datanodes out, or call them back to service.
func Read(ctx context.Context, r *config.Reader, resolver Resolver) (rules []Rule, configured bool, err error) {
	var entries []entry
	read := func(key string, parse func(path string) ([]entry, error)) {
		path := r.String(key, "")
		if path == "" {
			return
		}
		configured = true
		found, err := parse(path)
		if err != nil {
			r.Fail(key, err)
		}
		entries = append(entries, found...)
	}
	switch provider := r.String(keyProvider, listsProvider); provider {
	case listsProvider:
		read(keyInclude, func(path string) ([]entry, error) { return readList(path, Rule{Admitted: true}) })
		read(keyExclude, func(path string) ([]entry, error) { return readList(path, Rule{Duty: Decommission}) })
	case combinedProvider:
		read(keyInclude, readCombined)
	default:
		r.Fail(keyProvider, fmt.Errorf("HerdFS cannot run the Java class %q; use %s or %s", provider, listsProvider, combinedProvider))
	}
	if err := r.Err(); err != nil {
		return nil, configured, err
	}
	rules, err = resolve(ctx, resolver, entries)
	return rules, configured, err
}
