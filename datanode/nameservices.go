package datanode

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"sync"

	"herdfs/datanode/internal/reporting"
	"herdfs/internal/config"
)

// service is the node's standing with one nameservice.
type service struct {
	*reporting.Service
	config.Nameservice          // as it was first configured
	addrs              []string // of its namenodes now; guarded by nameservices.refreshing
	ended              chan struct{}
	err                error // final once ended is closed
}

// nameservices are those that a node serves. More may be added while it runs.
type nameservices struct {
	opts reporting.Options
	// added hands a service to run, until stopped is closed.
	added   chan *service
	stopped chan struct{}

	refreshing sync.Mutex
	mu         sync.Mutex
	services   []*service
}

func newNameservices(configured []config.Nameservice, opts reporting.Options) *nameservices {
	n := &nameservices{opts: opts, added: make(chan *service), stopped: make(chan struct{})}
	for _, ns := range configured {
		n.services = append(n.services, n.newService(ns))
	}
	return n
}

func (n *nameservices) newService(ns config.Nameservice) *service {
	return &service{Service: reporting.New(ns.Addrs, n.opts), Nameservice: ns, addrs: ns.Addrs, ended: make(chan struct{})}
}

func (n *nameservices) all() []*service {
	n.mu.Lock()
	defer n.mu.Unlock()
	return slices.Clone(n.services)
}

// run reports for as long as any nameservice will have the node.
func (n *nameservices) run(ctx context.Context) (err error) {
	defer close(n.stopped)
	running, ended := 0, make(chan error)
	start := func(s *service) {
		running++
		go func() {
			s.err = s.Run(ctx)
			close(s.ended)
			ended <- s.err
		}()
	}
	for _, s := range n.all() {
		start(s)
	}
	for running > 0 {
		select {
		case s := <-n.added:
			start(s)
		case cause := <-ended:
			running, err = running-1, errors.Join(err, cause)
		}
	}
	if ctx.Err() != nil {
		return nil
	}
	return err
}

// refresh begins to serve the nameservices that are new, and gives the others their
// namenodes. It changes nothing unless each of those keeps one that it had.
func (n *nameservices) refresh(configured []config.Nameservice) error {
	n.refreshing.Lock()
	defer n.refreshing.Unlock()
	kept := map[*service][]string{}
	for _, s := range n.all() {
		// Names do not count: a cluster's first nameservice gets one when it gets a second.
		i := slices.IndexFunc(configured, func(ns config.Nameservice) bool {
			return slices.ContainsFunc(ns.Addrs, func(addr string) bool { return slices.Contains(s.addrs, addr) })
		})
		if i < 0 {
			return fmt.Errorf("no nameservice has any of the namenodes %v any longer; to drop them all at once, restart the datanode", s.addrs)
		}
		kept[s] = configured[i].Addrs
		configured = slices.Delete(configured, i, i+1)
	}
	for s, addrs := range kept {
		s.addrs = addrs
		s.SetNamenodes(addrs)
	}
	for _, ns := range configured {
		s := n.newService(ns)
		select {
		case n.added <- s:
		case <-n.stopped:
			return errors.New("the datanode is stopping")
		}
		n.mu.Lock()
		n.services = append(n.services, s)
		n.mu.Unlock()
		n.opts.Log.WithField("nameservice", ns.ID).Info("serving a new nameservice")
	}
	return nil
}
