package main

import (
	"context"
	"log"

	"herdfs/bench/internal/systems"
)

// listingWarmups is the number of unmeasured listings, which the JVM needs.
const listingWarmups = 5

// quarters has a namenode's peak memory, in MiB, after each quarter of a listing.
type quarters [4]float64

func (o *options) measureListing(ctx context.Context, r *results) error {
	var servers []server
	for _, system := range o.systems {
		servers = append(servers, server{system, o.entries})
	}
	return o.withSubjects(ctx, servers, wideSource, func(all []*subject) error {
		list := func(s *subject, _ int) (cost, error) {
			c, err := s.costOf(func() error { return s.clients.Superuser.ListAll(widePath, o.entries, func(int) error { return nil }) })
			if err == nil {
				log.Printf("%v: listed in %.2f s", s, c.elapsed.Seconds())
			}
			return c, err
		}
		_, err := inTurn(all, listingWarmups, list)
		if err == nil {
			r.listings, err = inTurn(all, o.rounds, list)
		}
		for _, s := range all {
			if err == nil && s.system == systems.Embedded {
				r.listingMemory, err = o.watchListing(ctx, s)
				err = s.explain(err)
			}
		}
		return err
	})
}

// watchListing follows the memory of a new namenode through a listing. Its caches are as small
// as can be, or their filling would hide any growth.
func (o *options) watchListing(ctx context.Context, s *subject) (*quarters, error) {
	s.close()
	if err := s.start(ctx, 1, systems.Settings{"herdfs.store.cache.size": "1m"}); err != nil {
		return nil, err
	}
	peaks, passed := new(quarters), 0
	err := s.clients.Superuser.ListAll(widePath, o.entries, func(seen int) (err error) {
		for ; passed < min(seen, o.entries)*len(peaks)/o.entries && err == nil; passed++ {
			peaks[passed], err = s.peakMiB()
		}
		return err
	})
	if err != nil {
		return nil, err
	}
	return peaks, nil
}
