package storm

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"path"
	"time"

	"herdfs/dal"
	"herdfs/internal/config"
	"herdfs/ndbschema"
)

const (
	lookInterval = 5 * time.Second
	// leaseTime is long enough for every lease to expire, and its file to be recovered.
	leaseTime = 5 * time.Minute
	// later is long enough for every row that is kept for a time to have expired.
	later = 48 * time.Hour
)

// audit checks the promises, once the faults have ended and the clients have left. Nobody helps
// the cluster to heal, but for deleting the files that a power cut was allowed to damage.
func (s *storm) audit(ctx context.Context, load *workload) error {
	operator, err := s.newSession(ctx, config.UserName())
	if err != nil {
		return err
	}
	defer operator.close()
	// A file that has lost unsynced bytes may never close. Any other fails the later stage.
	_ = s.await(ctx, "leases to expire", leaseTime, s.inStore(isEmpty(ndbschema.Leases)))
	for _, stage := range []struct {
		name  string
		check func(context.Context) error
	}{
		{"every file to be readable", load.auditor(operator)},
		{"the cluster to heal", s.inStore(s.isHealed)},
		{"every file to be still readable", load.auditor(operator)},
	} {
		if err := s.await(ctx, stage.name, patience, stage.check); err != nil {
			return err
		}
	}
	if err := s.age(ctx); err != nil {
		return err
	}
	return s.await(ctx, "every file to be readable days later", patience, load.auditor(operator))
}

// age restarts the namenodes two days later, when they should clear out all that has expired.
func (s *storm) age(ctx context.Context) error {
	for _, m := range s.cluster.servers() {
		m.skew.Store(int64(later))
	}
	for _, m := range s.cluster.namenodes {
		m.terminate()
	}
	return s.await(ctx, "old rows to be removed", patience, s.inStore(s.isSwept))
}

// A wrongError is a finding that no amount of waiting excuses.
type wrongError struct{ error }

// await returns once check has passed, or its last error.
func (s *storm) await(ctx context.Context, what string, limit time.Duration, check func(context.Context) error) error {
	ctx, cancel := context.WithTimeout(ctx, 2*limit)
	defer cancel()
	for began := time.Now(); ; time.Sleep(lookInterval) {
		err := check(ctx)
		if _, wrong := errors.AsType[wrongError](err); wrong {
			return err
		}
		if err == nil {
			s.log.Info("AUDIT waited ", time.Since(began).Round(time.Second), " for ", what)
			return nil
		}
		if time.Since(began) > limit {
			return fmt.Errorf("waited %v for %s: %w", limit, what, err)
		}
	}
}

// A tableCheck reads the store behind the namenodes' backs.
type tableCheck func(context.Context, *dal.Runner) error

func (s *storm) inStore(check tableCheck) func(context.Context) error {
	return func(ctx context.Context) error {
		runner := dal.NewRunner(s.cluster.store(), dal.Options{})
		defer runner.Close()
		return check(ctx, runner)
	}
}

// auditor returns a check of all that the clients were told.
func (w *workload) auditor(operator *session) func(context.Context) error {
	return func(ctx context.Context) error {
		operator.Client = operator.WithContext(ctx)
		for _, o := range w.owners {
			for _, l := range o.ledgers {
				if err := l.audit(ctx, operator); err != nil {
					return err
				}
			}
		}
		if err := w.relay.audit(operator); err != nil {
			return wrongError{err}
		}
		return nil
	}
}

// audit reads the whole directory, and holds it to the ledger.
func (l *ledger) audit(ctx context.Context, operator *session) error {
	seen := map[string]sighting{}
	if info, err := operator.Stat(l.root); err == nil {
		if err := operator.survey(l.root, info, seen); err != nil {
			return err
		}
	} else if !errors.Is(err, fs.ErrNotExist) {
		return err
	}
	found, err := l.explain(seen)
	if errors.Is(err, errUnreadable) {
		return err
	} else if err != nil {
		return wrongError{err}
	}
	l.settleOn(found)
	for _, p := range found.paths(isFile) {
		if err := l.writeOff(ctx, operator, p, seen[p].reading); err != nil {
			return err
		}
	}
	return nil
}

// writeOff deletes a file that had a right to be damaged, if it is.
func (l *ledger) writeOff(ctx context.Context, operator *session, p string, got reading) error {
	c := l.tree()[p].content
	if _, whole := c.safe(l.losses); whole {
		return nil
	}
	closed, err := operator.isClosed(ctx, p)
	if err != nil || closed && got.err == nil && len(got.data) >= c.last().flushed {
		return err
	}
	if err := operator.attempt("write off", p, func() error { return operator.Remove(p) }); err != nil {
		return wrongError{err}
	}
	l.settleOn(l.tree().after(removing(p)))
	return nil
}

// survey adds an entry to seen, with all that is below it.
func (c *session) survey(p string, info fs.FileInfo, seen map[string]sighting) error {
	if !info.IsDir() {
		seen[p] = sighting{info.Mode(), c.read(p)}
		return nil
	}
	seen[p] = sighting{mode: info.Mode()}
	infos, err := c.ReadDir(p)
	for _, child := range infos {
		err = errors.Join(err, c.survey(path.Join(p, child.Name()), child, seen))
	}
	return err
}
