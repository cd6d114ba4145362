package storm

import (
	"fmt"
	"maps"
	"slices"
	"strings"
	"sync"
)

// A Tally counts what has happened, by kind. It is safe for concurrent use.
type Tally struct {
	succeeded, failed, faults counts
}

// Operations counts those that succeeded.
func (t *Tally) Operations() int { return t.succeeded.total() }

// Faults counts those that struck.
func (t *Tally) Faults() int { return t.faults.total() }

// Add adds another's counts.
func (t *Tally) Add(other *Tally) {
	t.succeeded.merge(&other.succeeded)
	t.failed.merge(&other.failed)
	t.faults.merge(&other.faults)
}

func (t *Tally) String() string {
	return fmt.Sprintf("operations: %v\nrefused or failed: %v\nfaults: %v", &t.succeeded, &t.failed, &t.faults)
}

type counts struct {
	mu     sync.Mutex
	byKind map[string]int
}

func (c *counts) add(kind string, n int) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.byKind == nil {
		c.byKind = map[string]int{}
	}
	c.byKind[kind] += n
}

func (c *counts) snapshot() map[string]int {
	c.mu.Lock()
	defer c.mu.Unlock()
	return maps.Clone(c.byKind)
}

func (c *counts) merge(other *counts) {
	for kind, n := range other.snapshot() {
		c.add(kind, n)
	}
}

func (c *counts) total() (sum int) {
	for _, n := range c.snapshot() {
		sum += n
	}
	return sum
}

func (c *counts) String() string {
	var each []string
	byKind := c.snapshot()
	for _, kind := range slices.Sorted(maps.Keys(byKind)) {
		each = append(each, fmt.Sprint(kind, " ", byKind[kind]))
	}
	return fmt.Sprintf("%d (%s)", c.total(), strings.Join(each, ", "))
}
