package namespace

import (
	"context"
	"errors"
	"time"

	"herdfs/dal"
	"herdfs/namenode/internal/access"
	"herdfs/namenode/internal/fault"
	"herdfs/namenode/internal/quota"
	"herdfs/namenode/internal/retries"
	"herdfs/ndbschema"
)

// scanCost is how many entries a transaction reads for the price of one more scan.
const scanCost = 16

var errLarge = errors.New("the subtree is too large for a transaction")

// A survey is a call that may need to know something of a whole subtree.
//
// A small subtree is walked in the call's own transaction. With a large one that
// transaction is given up, to be run again once the subtree is frozen and walked.
type survey struct {
	ns *Namespace
	// large is a subtree that the latest run took on trust, and walked is one that has
	// been frozen and walked.
	large, walked *subtree
}

// An inquiry is what a call needs to know of a subtree.
type inquiry struct {
	// emptiable asks whether the user has every right to each directory with entries.
	emptiable bool
	// usage asks what the entries of the top count against quotas.
	usage bool
}

// A subtree is the subject of an inquiry, and gathers the answer.
type subtree struct {
	inquiry
	user *access.User
	path path
	top  ndbschema.Inode

	below  quota.Usage
	denial error
}

func (t *subtree) visit(dir *walkedDir, entries []ndbschema.Inode) error {
	if t.emptiable && len(entries) > 0 {
		if err := dir.checkWith(t.user, access.All, entries); err != nil {
			return err
		}
	}
	for i := range entries {
		t.below = t.below.Plus(quota.Of(&entries[i]).Under(dir.policy))
	}
	return nil
}

// changeSubtree runs a change to one path that may call [survey.examine].
func (ns *Namespace) changeSubtree(ctx context.Context, user *access.User, src string, op func(*survey, *chain) error) error {
	p, err := parsePath(src)
	if err != nil {
		return err
	}
	s := &survey{ns: ns}
	_, err = s.run(ctx, ns.Now(), ns.needingRoom(func(tx *dal.Tx) (none retries.Answer, _ error) {
		c, err := allowFrozenTop(resolve(tx, user, p))
		if err != nil {
			return none, err
		}
		return none, op(s, c)
	}))
	return err
}

// run runs op once for its call. Before op changes anything, it calls [survey.examine].
func (s *survey) run(ctx context.Context, now time.Time, op operation) (answer retries.Answer, err error) {
	attempt := func() (err error) {
		answer, err = s.ns.once(ctx, now, func(tx *dal.Tx) (retries.Answer, error) {
			s.large = nil
			answer, err := op(tx)
			if err == nil && s.large != nil {
				err = errLarge
			}
			return answer, err
		})
		return err
	}
	// Waiting for another frozen directory comes after thawing this one, so two
	// surveys never wait for each other.
	err = s.ns.awaitThaw(ctx, func() error {
		for {
			if err := attempt(); !errors.Is(err, errLarge) {
				return err
			}
			large, outcome := s.large, errLarge
			err := s.ns.whileFrozen(ctx, &large.top, func(top *ndbschema.Inode) error {
				large.top = *top
				if err := s.walkFrozen(ctx, large); err != nil {
					return err
				}
				outcome = attempt()
				return nil
			})
			if err != nil {
				return err
			}
			if !errors.Is(outcome, errLarge) {
				return outcome
			}
		}
	})
	return answer, err
}

// allowFrozenTop lets the top of a subtree be frozen, by this call or another.
func allowFrozenTop(c *chain, err error) (*chain, error) {
	if errors.Is(err, errFrozen) && c.target() != nil {
		err = nil
	}
	return c, err
}

// examine makes an inquiry about the target of c, and leaves that thawed. It returns
// what the target's entries count, or nothing if that was not asked.
func (s *survey) examine(c *chain, ask inquiry) (below quota.Usage, err error) {
	top := c.target()
	if top == nil || !top.IsDir() {
		return below, nil
	}
	// A call with nothing to ask waits like any other writer, and spoils nobody's walk.
	if top.Frozen && ask == (inquiry{}) {
		return below, errFrozen
	}
	ask.emptiable = ask.emptiable && !c.user.Super
	if ask.usage && top.Has(ndbschema.HasQuota) {
		q, err := quota.Load(c.tx, top.ID)
		if err != nil {
			return below, err
		}
		below, ask.usage = quota.Usage(q.Below), false
	}
	t := s.walked
	if t == nil || t.top != *top || t.emptiable != ask.emptiable {
		t = &subtree{inquiry: ask, user: c.user, path: c.path, top: *top}
		if err := s.walkInline(c, t); err != nil {
			return below, err
		}
	}
	if ask.usage {
		below = t.below
	}
	if top.Frozen {
		thaw(c.tx, top)
	}
	return below, t.denial
}

func (s *survey) walkInline(c *chain, t *subtree) error {
	if t.inquiry == (inquiry{}) {
		return nil
	}
	guard, err := guardOf(c.tx, t.top.ID)
	if err != nil || guard.Entries == 0 {
		return err
	}
	// Whoever cannot get past the top must not be able to freeze it.
	if t.emptiable {
		if err := c.checkTarget(access.All); err != nil {
			return err
		}
	}
	budget := s.ns.Limits.InlineSubtree
	step := func(dirs int, read func(*dal.Tx) error) error {
		if budget -= scanCost * dirs; budget < 0 || guard.Entries > int64(s.ns.Limits.InlineSubtree) {
			return errLarge
		}
		return read(c.tx)
	}
	err = walk(t.path, &t.top, step, func(dir *walkedDir, entries []ndbschema.Inode) error {
		budget -= len(entries)
		return t.visit(dir, entries)
	})
	if !errors.Is(err, errLarge) {
		return err
	}
	t.below = quota.Usage{}
	if t.usage || len(t.path) > 0 { // The root is never removed.
		s.large = t
	}
	return nil
}

// lockedStepper is for a subtree that writers have just been shut out of.
func (ns *Namespace) lockedStepper(ctx context.Context) stepper {
	return inTurn(ctx, func(ctx context.Context, read func(*dal.Tx) error) error {
		if err := context.Cause(ns.Leaving); err != nil {
			return err
		}
		return ns.view(ctx, func(tx *dal.Tx) error {
			// Their last commit may not all show yet.
			if err := tx.RequireLocks(); err != nil {
				return err
			}
			return read(tx)
		})
	})
}

func (s *survey) walkFrozen(ctx context.Context, t *subtree) error {
	err := walk(t.path, &t.top, s.ns.lockedStepper(ctx), t.visit)
	if err != nil && !errors.Is(err, fault.Denied) {
		return err
	}
	s.walked, t.denial = t, err
	return nil
}
