// Package topology finds the zone and rack of a machine, by Hadoop's script or table.
package topology

import (
	"context"
	"fmt"
	"os/exec"
	"strings"
	"sync"
	"time"

	"herdfs/internal/config"
)

// DefaultRack is the rack of a machine that the topology does not place.
const DefaultRack = "/default-rack"

const (
	scriptTimeout = 10 * time.Second
	// maxCached bounds the cache, which holds clients as well as datanodes.
	maxCached = 1 << 16
)

// A Resolver names the rack of a machine that goes by any of names, its IP
// address first.
type Resolver interface {
	Rack(ctx context.Context, names ...string) (string, error)
}

// A Table maps addresses and host names to racks. An empty one puts every machine
// in [DefaultRack].
type Table map[string]string

// ReadTable reads a file with a machine and its rack on each line.
func ReadTable(path string) (Table, error) {
	rows, err := config.ReadTable(path)
	if err != nil {
		return nil, err
	}
	table := Table{}
	for _, row := range rows {
		if len(row.Fields) != 2 || strings.HasPrefix(row.Fields[0], "/") {
			return nil, fmt.Errorf("%s:%d: want a host and then a rack, found %q", path, row.Line, row.Fields)
		}
		table[strings.ToLower(row.Fields[0])] = normalize(row.Fields[1])
	}
	return table, nil
}

// Rack implements [Resolver].
func (t Table) Rack(_ context.Context, names ...string) (string, error) {
	for _, name := range names {
		if rack, ok := t[strings.ToLower(name)]; ok {
			return rack, nil
		}
	}
	return DefaultRack, nil
}

// A Script asks a program, once for each address.
type Script struct {
	path string

	mu    sync.Mutex
	cache map[string]string
}

// NewScript returns a resolver that runs the program at path.
func NewScript(path string) (*Script, error) {
	found, err := exec.LookPath(path)
	if err != nil {
		return nil, err
	}
	return &Script{path: found, cache: map[string]string{}}, nil
}

// Rack implements [Resolver]. As in Hadoop, the program is given the IP address.
func (s *Script) Rack(ctx context.Context, names ...string) (string, error) {
	ip := names[0]
	s.mu.Lock()
	rack, ok := s.cache[ip]
	s.mu.Unlock()
	if ok {
		return rack, nil
	}

	ctx, cancel := context.WithTimeout(ctx, scriptTimeout)
	defer cancel()
	cmd := exec.CommandContext(ctx, s.path, ip)
	cmd.WaitDelay = time.Second
	out, err := cmd.Output()
	if err != nil {
		return "", fmt.Errorf("topology script %s, asked for %s: %w", s.path, ip, err)
	}
	racks := strings.Fields(string(out))
	if len(racks) != 1 {
		return "", fmt.Errorf("topology script %s, asked for %s, printed %q and not one rack", s.path, ip, out)
	}
	rack = normalize(racks[0])

	s.mu.Lock()
	defer s.mu.Unlock()
	if len(s.cache) >= maxCached {
		clear(s.cache)
	}
	s.cache[ip] = rack
	return rack, nil
}

// normalize gives a rack one leading slash and no trailing one.
func normalize(rack string) string {
	if rack = strings.Trim(rack, "/"); rack == "" {
		return DefaultRack
	}
	return "/" + rack
}
