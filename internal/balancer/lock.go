package balancer

import (
	"cmp"
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"math"
	"os"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	"github.com/sirupsen/logrus"

	"herdfs/internal/hdfspb"
	"herdfs/internal/panics"
)

const (
	clientPrefix = "herdfs-balancer"
	// markName is that of an xattr in the namespace "user".
	markName = "herdfs.holder"

	touchInterval = time.Second
	// A marked file that goes untouched for abandonedAfter has lost its holder.
	abandonedAfter = 5 * time.Second
	watchInterval  = touchInterval / 4

	existsException       = "org.apache.hadoop.fs.FileAlreadyExistsException"
	beingCreatedException = "org.apache.hadoop.hdfs.protocol.AlreadyBeingCreatedException"
	recoveringException   = "org.apache.hadoop.hdfs.protocol.RecoveryInProgressException"
)

// A role is a job that only one may do at a time, by Apache's name for it.
type role string

const (
	balancing role = "balancer"
	moving    role = "mover"
)

func (r role) path() string { return "/system/" + string(r) + ".id" }

// A lock is a role's file, held open in each namespace. That keeps Apache's tools out, since they
// begin by appending to it.
//
// The lease of a killed holder lasts a minute. So ours marks the file and keeps touching it, and
// a rival takes over a marked file that lies still. That may rob a holder that was only stalled,
// which stops when it next tries a touch. The overlap costs needless moves, but no data.
//
// Files are touched and deleted by inode, so nobody harms one that has since taken the name.
type lock struct {
	role   role
	client string
	log    logrus.FieldLogger
	// lost is called if a file is taken away.
	lost func(error)
	// notice is the latest, which is posted along with the next touch.
	notice atomic.Pointer[Notice]

	dead    string // the mark of a holder that has been seen to be gone
	held    []heldFile
	keepers sync.WaitGroup
}

type heldFile struct {
	space *namespace
	path  string
	stop  context.CancelFunc
}

func newLock(r role, log logrus.FieldLogger, lost func(error)) *lock {
	return &lock{role: r, client: clientPrefix + "-" + rand.Text(), log: log, lost: lost}
}

// take goes by the order of pools, so that one of two rivals gets them all. Whatever the outcome,
// [lock.release] must follow.
func (l *lock) take(ctx context.Context, spaces []*namespace) error {
	for _, s := range slices.SortedFunc(slices.Values(spaces), func(a, b *namespace) int { return cmp.Compare(a.pool, b.pool) }) {
		path, err := l.claim(ctx, s)
		if err != nil {
			return err
		}
		keeping, stop := context.WithCancel(ctx)
		l.held = append(l.held, heldFile{s, path, stop})
		l.mark(ctx, s, path)
		l.keepers.Go(func() {
			if err := panics.Contain(l.log, "keeping the lock", func() error { l.keep(keeping, s, path); return nil }); err != nil {
				l.lost(err)
			}
		})
	}
	return nil
}

// claim creates the file, and returns the path of its inode.
func (l *lock) claim(ctx context.Context, s *namespace) (string, error) {
	var defaults hdfspb.GetServerDefaultsResponse
	if err := s.read(ctx, s.files, "getServerDefaults", new(hdfspb.GetServerDefaultsRequest), &defaults); err != nil {
		return "", err
	}
	req := &hdfspb.CreateRequest{
		Src: new(l.role.path()), Masked: &hdfspb.FsPermission{Perm: new(uint32(0o644))}, ClientName: &l.client,
		CreateFlag: new(uint32(hdfspb.CreateFlag_CREATE)), CreateParent: new(true),
		Replication: new(defaults.GetServerDefaults().GetReplication()), BlockSize: new(defaults.GetServerDefaults().GetBlockSize()),
	}
	const tries = 5 // Each beyond the second means that a rival came and went.
	for range tries {
		var resp hdfspb.CreateResponse
		if err := s.call(ctx, s.files, "create", req, &resp); !refused(err, existsException, beingCreatedException, recoveringException) {
			return inodePath(resp.Fs), err
		}
		if err := l.clear(ctx, s); err != nil && !refused(err, notFoundException) {
			return "", err
		}
	}
	return "", l.running(s, "")
}

// clear deletes the file that is in the way, unless somebody holds it.
func (l *lock) clear(ctx context.Context, s *namespace) error {
	file, err := stat(ctx, s, l.role.path())
	if file == nil {
		return err
	}
	if file.GetFileType() != hdfspb.HdfsFileStatus_IS_FILE {
		return fmt.Errorf("%s: the lock %s is not a file; remove it", s.name, l.role.path())
	}
	path := inodePath(file)
	var closed hdfspb.IsFileClosedResponse
	if err = s.read(ctx, s.files, "isFileClosed", &hdfspb.IsFileClosedRequest{Src: &path}, &closed); err == nil && !closed.GetResult() {
		// Only an attempt to write tells whether a lease has lapsed.
		req := &hdfspb.AppendRequest{Src: &path, ClientName: &l.client, Flag: new(uint32(hdfspb.CreateFlag_APPEND))}
		if err = s.call(ctx, s.files, "append", req, new(hdfspb.AppendResponse)); refused(err, beingCreatedException) {
			err = l.outlast(ctx, s, file)
		}
	}
	if err != nil && !refused(err, recoveringException) {
		return err
	}
	return remove(ctx, s, path)
}

// outlast returns nil if a file under lease is abandoned or gone.
func (l *lock) outlast(ctx context.Context, s *namespace, file *hdfspb.HdfsFileStatus) error {
	path := inodePath(file)
	mark, err := markOf(ctx, s, path)
	switch {
	case err != nil:
		return err
	case mark == "":
		return l.running(s, apacheHolder(ctx, s, path))
	case mark == l.dead:
		return nil
	}
	// Looks are counted, not timed, since an outage keeps the holder from touching too.
	for range abandonedAfter / watchInterval {
		if err := pause(ctx, watchInterval); err != nil {
			return err
		}
		now, err := stat(ctx, s, path)
		if now == nil {
			return err
		}
		if now.GetModificationTime() != file.GetModificationTime() {
			return l.running(s, mark)
		}
	}
	l.log.WithFields(logrus.Fields{"lock": l.role.path(), "holder": mark}).Info("taking over an abandoned lock")
	l.dead = mark
	return nil
}

func (l *lock) running(s *namespace, holder string) error {
	if holder != "" {
		holder = " (" + holder + ")"
	}
	return fmt.Errorf("another %s%s holds %s in %s: %w", l.role, holder, l.role.path(), s.name, ErrRunning)
}

// apacheHolder names the host that Apache's tools write into the file, if it can be read soon.
func apacheHolder(ctx context.Context, s *namespace, path string) string {
	const patience, longestHost = 3 * time.Second, 255
	ctx, cancel := context.WithTimeout(ctx, patience)
	defer cancel()
	if host, err := s.head(ctx, path, longestHost); err == nil && len(host) > 0 {
		return "Apache's, on " + strings.TrimSpace(string(host))
	}
	return ""
}

func markOf(ctx context.Context, s *namespace, path string) (string, error) {
	var resp hdfspb.GetXAttrsResponse
	err := s.read(ctx, s.files, "getXAttrs", &hdfspb.GetXAttrsRequest{Src: &path}, &resp)
	if _, answered := errors.AsType[*refusalError](err); answered && !refused(err, notFoundException) {
		return "", nil // Xattrs may be turned off.
	}
	for _, attr := range resp.XAttrs {
		if attr.GetName() == markName {
			return string(attr.Value), nil
		}
	}
	return "", err
}

// mark may fail, since the lease alone is a sound lock.
func (l *lock) mark(ctx context.Context, s *namespace, path string) {
	host, _ := os.Hostname() // It is only for people to read.
	if err := setXAttr(ctx, s, path, markName, fmt.Appendf(nil, "process %d on %s", os.Getpid(), host)); err != nil && ctx.Err() == nil {
		l.log.WithError(err).Warn("cannot mark the lock: if this run is killed, the next must wait for its lease to lapse")
	}
}

// keep touches a file and renews its lease. It rides out any failure but the loss of the file.
func (l *lock) keep(ctx context.Context, s *namespace, path string) {
	var posted *Notice
	for pause(ctx, touchInterval) == nil {
		touch := &hdfspb.SetTimesRequest{Src: &path, Mtime: new(uint64(time.Now().UnixMilli())), Atime: new(uint64(math.MaxUint64))}
		if refused(s.call(ctx, s.files, "setTimes", touch, new(hdfspb.SetTimesResponse)), notFoundException) {
			l.lost(fmt.Errorf("the lock %s in %s was removed or taken over: %w", l.role.path(), s.name, ErrRunning))
			return
		}
		_ = s.call(ctx, s.files, "renewLease", &hdfspb.RenewLeaseRequest{ClientName: &l.client}, new(hdfspb.RenewLeaseResponse))
		posted = l.post(ctx, s, path, posted)
	}
}

// release deletes the files, the first last. One that it cannot delete is as a killed run's.
func (l *lock) release(ctx context.Context) {
	for _, file := range l.held {
		file.stop()
	}
	l.keepers.Wait()
	for _, file := range slices.Backward(l.held) {
		if err := remove(ctx, file.space, file.path); err != nil {
			l.log.WithError(err).WithField("lock", l.role.path()).Warn("cannot release the lock")
		}
	}
}

// stat returns nil if there is no such file.
func stat(ctx context.Context, s *namespace, path string) (*hdfspb.HdfsFileStatus, error) {
	var resp hdfspb.GetFileInfoResponse
	err := s.read(ctx, s.files, "getFileInfo", &hdfspb.GetFileInfoRequest{Src: &path}, &resp)
	return resp.Fs, err
}

// remove succeeds if there is no such file.
func remove(ctx context.Context, s *namespace, path string) error {
	err := s.call(ctx, s.files, "delete", &hdfspb.DeleteRequest{Src: &path, Recursive: new(false)}, new(hdfspb.DeleteResponse))
	if refused(err, notFoundException) {
		return nil
	}
	return err
}
