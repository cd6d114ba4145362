// Package trash empties users' trash, as Hadoop's TrashPolicyDefault does.
//
// Clients move what they delete into .Trash/Current in their home. At intervals that
// directory is renamed to a checkpoint, whose name is the time, and checkpoints that
// are old enough are deleted.
package trash

import (
	"context"
	"errors"
	"fmt"
	"iter"
	"path"
	"regexp"
	"time"

	"github.com/sirupsen/logrus"

	"herdfs/dal"
	"herdfs/namenode/internal/access"
	"herdfs/namenode/internal/fault"
	"herdfs/namenode/internal/members"
	"herdfs/namenode/internal/namespace"
	"herdfs/ndbschema"
)

const (
	current = "Current"
	// stampLayout is a checkpoint's name, in local time. Old ones lack the seconds.
	stampLayout = "060102150405"
	// maxTwins is how many checkpoints may have one time.
	maxTwins = 1000
)

var superuser = &access.User{Super: true}

// Policy says when the trash is emptied.
type Policy struct {
	// Keep is the age at which a checkpoint is deleted. With 0, nothing is done.
	Keep time.Duration
	// Every is the time between checkpoints. It is Keep if it is not from 1 ms to that.
	Every time.Duration
	// Homes is the directory that holds users' homes.
	Homes string
	// DeleteStrays deletes whatever is in a trash and is not a checkpoint.
	DeleteStrays bool
}

// An Emptier applies a policy to a namespace.
type Emptier struct {
	policy Policy
	ns     *namespace.Namespace
	log    logrus.FieldLogger
	// done is the last period that this namenode has seen to, or the one it started in.
	done int64
}

// NewEmptier returns an Emptier whose first work is due when the next period begins.
func NewEmptier(policy Policy, ns *namespace.Namespace, log logrus.FieldLogger) *Emptier {
	if policy.Every < time.Millisecond || policy.Every > policy.Keep {
		policy.Every = policy.Keep
	}
	e := &Emptier{policy: policy, ns: ns, log: log}
	e.done = e.period(ns.Now())
	return e
}

// period counts intervals from 1970, so that all namenodes agree on when one begins.
func (e *Emptier) period(now time.Time) int64 {
	if e.policy.Keep == 0 {
		return 0
	}
	return now.UnixMilli() / e.policy.Every.Milliseconds()
}

// Round sees to every user's trash if a new period has begun. One call runs at a time.
//
// A new leader may repeat the last one's round, in case that was cut short. That only
// makes one more checkpoint.
func (e *Emptier) Round(ctx context.Context) error {
	period := e.period(e.ns.Now())
	if period == e.done {
		return nil
	}
	for home, err := range e.entries(ctx, e.policy.Homes) {
		if err != nil {
			return err
		}
		if !home.IsDir() {
			continue
		}
		root := path.Join(e.policy.Homes, home.Name.String(), ".Trash")
		switch err := e.empty(ctx, root); {
		case err == nil:
		case ctx.Err() != nil, errors.Is(err, members.ErrEvicted), errors.Is(err, dal.ErrUnavailable):
			return err
		default:
			e.log.WithError(err).WithField("path", root).Warn("skipping a trash that cannot be emptied")
		}
	}
	e.done = period
	return nil
}

func (e *Emptier) empty(ctx context.Context, root string) error {
	var hasCurrent bool
	for entry, err := range e.entries(ctx, root) {
		if err != nil {
			return err
		}
		if name := entry.Name.String(); name == current {
			hasCurrent = true
		} else if err := e.expire(ctx, root, name); err != nil {
			return err
		}
	}
	if !hasCurrent {
		return nil
	}
	return e.checkpoint(ctx, root)
}

// expire deletes an entry of a trash, if it is due.
func (e *Emptier) expire(ctx context.Context, root, name string) error {
	entry, now := path.Join(root, name), e.ns.Now()
	made, isCheckpoint := timeOf(name, now.Location())
	switch {
	case isCheckpoint && now.Sub(made) <= e.policy.Keep:
		return nil
	case !isCheckpoint && !e.policy.DeleteStrays:
		e.log.WithField("path", entry).Warn("leaving something in the trash that is not a checkpoint")
		return nil
	}
	deleted, err := e.ns.Delete(ctx, superuser, entry, true)
	if deleted {
		e.log.WithField("path", entry).Info("deleted from the trash")
	}
	return err
}

func (e *Emptier) checkpoint(ctx context.Context, root string) error {
	stamped := path.Join(root, e.ns.Now().Format(stampLayout))
	for twin, target := 1, stamped; ; twin++ {
		err := e.ns.Rename2(ctx, superuser, path.Join(root, current), target, namespace.RenameOptions{})
		if !errors.Is(err, fault.Exists) || twin > maxTwins {
			return err
		}
		target = fmt.Sprint(stamped, "-", twin)
	}
}

// checkpointName lets anything follow the time, as Hadoop does.
var checkpointName = regexp.MustCompile(`^(\d{12}|\d{10})(\D|$)`)

func timeOf(name string, zone *time.Location) (made time.Time, isCheckpoint bool) {
	match := checkpointName.FindStringSubmatch(name)
	if match == nil {
		return made, false
	}
	made, err := time.ParseInLocation(stampLayout[:len(match[1])], match[1], zone)
	return made, err == nil
}

// entries yields what is in a directory, and nothing if there is no such directory.
func (e *Emptier) entries(ctx context.Context, dir string) iter.Seq2[*ndbschema.Inode, error] {
	return func(yield func(*ndbschema.Inode, error) bool) {
		for after, more := "", true; more; {
			page, err := e.ns.List(ctx, superuser, dir, after, false)
			if err != nil {
				yield(nil, err)
				return
			}
			if page == nil || page.OfFile {
				return
			}
			for _, entry := range page.Entries {
				if after = entry.Inode.Name.String(); !yield(entry.Inode, nil) {
					return
				}
			}
			more = page.Remaining > 0
		}
	}
}
