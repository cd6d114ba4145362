package reporting

import (
	"sync"
	"time"
)

// A Contact is how the node stands with one namenode.
type Contact struct {
	Addr string
	// PoolID is empty until the node has registered.
	PoolID string
	// Registered means that it is, and that its last call succeeded.
	Registered bool
	// Obeyed marks the namenode that gives the commands.
	Obeyed bool
	// Heartbeat and Report are when the last of each was accepted, or else when the node
	// began to try.
	Heartbeat, Report time.Time
	// Heartbeats and Reports count them.
	Heartbeats, Reports int64
}

// contact is what an actor shows of itself to other goroutines.
type contact struct {
	mu sync.Mutex
	Contact
}

func (c *contact) change(change func(*Contact)) {
	c.mu.Lock()
	defer c.mu.Unlock()
	change(&c.Contact)
}

func (a *actor) noteStep(err error) {
	a.contact.change(func(c *Contact) { c.Registered = err == nil && a.registration != nil })
}

func (a *actor) noteHeartbeat() {
	a.contact.change(func(c *Contact) {
		c.PoolID, c.Registered = a.pool.Namespace().PoolID, a.registration != nil
		c.Heartbeat, c.Heartbeats = time.Now(), c.Heartbeats+1
	})
}

func (a *actor) noteReport() {
	a.contact.change(func(c *Contact) { c.Report, c.Reports = time.Now(), c.Reports+1 })
}

// Contacts returns one for each namenode that the service has not given up on.
func (s *Service) Contacts() (contacts []Contact) {
	for _, a := range s.allActors() {
		var copied Contact
		a.contact.change(func(c *Contact) { copied = *c })
		copied.Obeyed = s.obeys(a)
		contacts = append(contacts, copied)
	}
	return contacts
}

// PendingDeletions counts the replicas whose deletion has been ordered, and has not begun.
func (s *Service) PendingDeletions() int { return len(s.deletions) }

// Damaged counts the times that a replica of this node's has been found damaged.
func (s *Service) Damaged() int64 { return s.damaged.Load() }
