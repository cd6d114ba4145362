package kerberos

import (
	"cmp"
	"context"
	"fmt"
	"time"
	"weak"

	"herdfs/internal/panics"
)

// scheduleRenewal sets a timer for a renewable ticket. A client may go for hours without a new
// connection, and a ticket that has expired meanwhile cannot be renewed.
func (l *Login) scheduleRenewal() {
	now := l.now()
	l.mu.Lock()
	defer l.mu.Unlock()
	if l.renewal != nil {
		l.renewal.Stop()
	}
	if tgt := l.tickets[l.home()]; tgt.valid(now) && tgt.renewUntil.After(tgt.end) {
		login := weak.Make(l)
		l.renewal = time.AfterFunc(tgt.refresh.Sub(now), func() {
			if l := login.Value(); l != nil {
				panics.Survive(nil, "renewing a ticket", l.renewUnasked)
			}
		})
	}
}

func (l *Login) renewUnasked() {
	l.fetching <- struct{}{}
	defer func() { <-l.fetching }()
	defer l.scheduleRenewal()
	_, _ = l.grantingTicket(context.Background()) // whoever next needs a ticket is told what is wrong
}

// renew returns a successor to the ticket from a cache. Its caller holds Login.fetching.
func (l *Login) renew(ctx context.Context) (*ticket, error) {
	unreadable := l.rereadCache()
	switch tgt := l.held(l.home()); {
	case tgt == nil:
		return nil, cmp.Or(unreadable, fmt.Errorf("the ticket cache %s has no valid ticket-granting ticket: run kinit", l.cache.path))
	case !tgt.valid(l.now()):
		return nil, cmp.Or(unreadable, l.expired(tgt.end))
	case tgt.fresh(l.now()): // kinit has been run again
		return tgt, nil
	case !tgt.renewUntil.After(tgt.end):
		return nil, fmt.Errorf("the ticket of %v cannot be renewed past %s: run kinit", l.client, stamp(tgt.end))
	default:
		return l.kdcs.grant(ctx, l.client, tgt, tgt.service)
	}
}

func (l *Login) expired(end time.Time) error {
	return fmt.Errorf("the Kerberos ticket of %v in %s expired at %s: run kinit", l.client, l.cache.path, stamp(end))
}

func (l *Login) rereadCache() error {
	cache, err := l.cache.current()
	if err != nil {
		return err
	}
	if cache.client != l.client {
		return fmt.Errorf("the ticket cache %s now belongs to %v: run kinit %v", l.cache.path, cache.client, l.client)
	}
	l.adopt(cache)
	return nil
}

// adopt takes from a cache that it has not seen the tickets that outlast our own.
func (l *Login) adopt(cache *ticketCache) {
	if cache == l.adopted {
		return
	}
	l.adopted = cache
	for _, t := range cache.tickets {
		if held := l.held(t.service); held == nil || !t.end.Before(held.end) {
			l.keep(t)
		}
	}
}
