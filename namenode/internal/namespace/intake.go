package namespace

import (
	"context"
	"errors"
	"time"

	"herdfs/dal"
	"herdfs/namenode/internal/access"
	"herdfs/namenode/internal/blocks"
	"herdfs/namenode/internal/fault"
	"herdfs/ndbschema"
)

// An intake goes through a tree a page at a time, and queues a move for each file that the store
// would take if it were closed now. Where it has got to is stored with those moves. It knows
// directories by id, so it follows one that is renamed.

const (
	// intakePage is small, since users' operations may share its batch.
	intakePage = 64
	// intakeLead is how far the mover may fall behind before intakes wait for it.
	intakeLead = 2 * time.Second
	// intakeMemory is how long an intake that has ended is still shown.
	intakeMemory = time.Hour
)

// RequestIntake has the small files at or below src taken into the store, and returns the id of
// that inode. A request that is under way for it just goes on.
func (ns *Namespace) RequestIntake(ctx context.Context, user *access.User, src string) (inode int64, _ error) {
	p, err := parsePath(src)
	if err != nil {
		return 0, err
	}
	if ns.Budget.Limit() == 0 {
		return 0, fault.Failed.Errorf("the store takes no small files: see herdfs.smallfiles.enabled and herdfs.smallfiles.limit")
	}
	now := ns.Now()
	err = ns.update(ctx, func(tx *dal.Tx) error {
		if err := ns.Room(); err != nil {
			return err
		}
		c, err := resolve(tx, user, p)
		if err != nil {
			return err
		}
		top, err := c.existing()
		if err != nil {
			return err
		}
		if c.barred {
			return fault.Failed.Errorf("small files have been evicted from the store; run `herdfs admin smallfiles allow` first")
		}
		inode = top.ID
		earlier, err := ndbschema.Intakes.Get(tx, inode)
		if err != nil || (earlier != nil && earlier.Directories > 0 && !earlier.Stopped) {
			return err
		}
		intake, write := &ndbschema.Intake{Inode: inode, SteppedAt: now.UnixMilli()}, ndbschema.Intakes.Insert
		if earlier != nil {
			intake.Directories, write = earlier.Directories, ndbschema.Intakes.Put
		}
		err = ns.consider(c, intake, []ndbschema.Inode{*top}, now)
		write(tx, intake)
		return err
	})
	if err == nil {
		ns.Moving.Ring()
	}
	return inode, err
}

// consider gives an intake some inodes, which are at the end of c or in the directory there.
func (ns *Namespace) consider(c *chain, intake *ndbschema.Intake, inodes []ndbschema.Inode, now time.Time) error {
	var dirs []ndbschema.IntakeKey
	var files []*ndbschema.Inode
	var keys []ndbschema.BlockKey
	for i := range inodes {
		switch inode := &inodes[i]; inode.Type {
		case ndbschema.TypeDirectory:
			dirs = append(dirs, ndbschema.IntakeKey{Intake: intake.Inode, Directory: inode.ID})
		case ndbschema.TypeFile:
			if intake.Seen++; !inode.Open && ns.isSmall(inode) && c.suitsStore(inode) {
				files, keys = append(files, inode), append(keys, ndbschema.BlockKey{Inode: inode.ID})
			}
		}
	}
	queued, err := ndbschema.IntakeDirectories.GetAll(c.tx, dirs)
	if err != nil {
		return err
	}
	for i, key := range dirs {
		if queued[i] == nil { // or else a rename has brought it this way again
			intake.Directories++
		}
		ndbschema.IntakeDirectories.Put(c.tx, &ndbschema.IntakeDirectory{IntakeKey: key})
	}
	only, err := ndbschema.Blocks.GetAll(c.tx, keys)
	for i, b := range only {
		if b == nil || b.Tier != ndbschema.OnDatanodes {
			continue
		}
		if file := files[i]; file.Has(ndbschema.Imported) {
			file.Flags &^= ndbschema.Imported
			store(c.tx, file)
		}
		blocks.RequestMove(c.tx, b.ID, now)
		intake.Queued++
	}
	return err
}

// WorkOffIntakes goes on with the intakes for as long as the mover keeps up. Each step is a
// transaction, so it may be stopped at any point.
func (ns *Namespace) WorkOffIntakes(ctx context.Context) error {
	var failure error // An intake that fails holds up no other.
	for intake, err := range ndbschema.Intakes.All(ctx, ns.Runner) {
		switch {
		case err != nil:
			return errors.Join(failure, err)
		case intake.Directories > 0:
			failure = errors.Join(failure, unlessReadOnly(ns.workOff(ctx, intake.Inode)))
		}
	}
	forgotten := ns.Now().Add(-intakeMemory).UnixMilli()
	return errors.Join(failure, ndbschema.Intakes.Prune(ctx, ns.Runner, func(intake *ndbschema.Intake) bool {
		return intake.Directories == 0 && intake.SteppedAt < forgotten
	}))
}

func (ns *Namespace) workOff(ctx context.Context, intake int64) error {
	for stepped := true; stepped; {
		stepped = false
		for dir, err := range ndbschema.IntakeDirectories.Partition(ctx, ns.Runner, intake) {
			if err != nil {
				return err
			}
			for more := true; more; stepped = true {
				now := ns.Now()
				behind, err := dal.View(ctx, ns.Runner, func(tx *dal.Tx) (bool, error) { return blocks.MoveDueBy(tx, now.Add(-intakeLead)) })
				if behind || err != nil || ns.Room() != nil {
					return err
				}
				more, err = dal.Update(ctx, ns.Runner, func(tx *dal.Tx) (bool, error) { return ns.stepIntake(tx, dir.IntakeKey, now) })
				if err != nil {
					return err
				}
				ns.Moving.Ring()
			}
		}
	}
	return nil
}

// stepIntake considers the next page of a directory, and reports whether there may be another.
func (ns *Namespace) stepIntake(tx *dal.Tx, key ndbschema.IntakeKey, now time.Time) (more bool, _ error) {
	c, err := byID(tx, key.Directory)
	if err != nil {
		return false, err
	}
	intake, err := ndbschema.Intakes.Get(tx, key.Intake)
	if intake == nil {
		return false, err
	}
	dir, err := ndbschema.IntakeDirectories.Get(tx, key)
	if dir == nil {
		return false, err
	}
	intake.SteppedAt, intake.Stopped = now.UnixMilli(), intake.Stopped || (c != nil && c.barred)
	if c != nil && !intake.Stopped {
		page := dal.Page[ndbschema.InodeKey]{Partition: key.Directory, Limit: intakePage}
		if dir.After != "" {
			page.After = &ndbschema.InodeKey{Parent: key.Directory, Name: dir.After}
		}
		entries, err := ndbschema.Inodes.Scan(tx, page)
		if err != nil {
			return false, err
		}
		if err := ns.consider(c, intake, entries, now); err != nil {
			return false, err
		}
		if more = len(entries) == intakePage; more {
			dir.After = entries[intakePage-1].Name
			ndbschema.IntakeDirectories.Put(tx, dir)
		}
	}
	if !more {
		ndbschema.IntakeDirectories.Delete(tx, key)
		intake.Directories--
	}
	ndbschema.Intakes.Put(tx, intake)
	return more, nil
}

// An IntakeStatus is how far an intake has got.
type IntakeStatus struct {
	ndbschema.Intake
	// Path is empty if its inode has been deleted.
	Path string
	// Done means that it has looked at every file, and that each of its moves has been tried.
	Done bool
}

// Intakes returns those that are under way, or have ended lately.
func (ns *Namespace) Intakes(ctx context.Context) (all []IntakeStatus, _ error) {
	for intake, err := range ndbschema.Intakes.All(ctx, ns.Runner) {
		if err != nil {
			return nil, err
		}
		status := IntakeStatus{Intake: *intake}
		if status.Path, err = dal.View(ctx, ns.Runner, func(tx *dal.Tx) (string, error) { return PathOf(tx, intake.Inode) }); err != nil {
			return nil, err
		}
		moving, err := dal.View(ctx, ns.Runner, func(tx *dal.Tx) (bool, error) { return blocks.MoveDueBy(tx, time.UnixMilli(intake.SteppedAt)) })
		if err != nil {
			return nil, err
		}
		status.Done = intake.Directories == 0 && !moving
		all = append(all, status)
	}
	return all, nil
}
