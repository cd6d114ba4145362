package namespace

import (
	"errors"
	"fmt"

	"herdfs/dal"
	"herdfs/namenode/internal/access"
	"herdfs/namenode/internal/fault"
	"herdfs/namenode/internal/leases"
	"herdfs/ndbschema"
)

// A Writer is a client's claim to an open file. The lease is its only authority:
// it goes on writing whatever happens to the file's name or permissions.
type Writer struct {
	// FileID names the file. Path is where it was opened, and counts only if
	// FileID is 0.
	FileID int64
	Path   string
	Holder string
}

func (w Writer) String() string { return fmt.Sprintf("%s (inode %d)", w.Path, w.FileID) }

var unchecked = &access.User{Super: true}

// find returns the writer's file, open or not.
func (w Writer) find(tx *dal.Tx) (inode *ndbschema.Inode, err error) {
	// The path is usually still right, and is half the rows of climbing by id.
	if p, invalid := parsePath(w.Path); invalid == nil {
		c, err := resolveNew(tx, unchecked, p)
		if err != nil && !errors.Is(err, fault.NotDirectory) {
			return nil, err
		}
		inode = c.target()
	}
	if w.FileID != 0 && (inode == nil || inode.ID != w.FileID) {
		if inode, err = byID(tx, w.FileID); err != nil {
			return nil, err
		}
	}
	if inode == nil {
		return nil, fault.NotFound.Errorf("File does not exist: %s", w)
	}
	return inode, nil
}

// checkLease refuses unless the writer holds the lease on file.
func (w Writer) checkLease(tx *dal.Tx, file *ndbschema.Inode) error {
	if !file.Open {
		return fault.LeaseExpired.Errorf("File is not open for writing: %s", w)
	}
	lease, err := leases.Of(tx, file)
	if err == nil && lease.Holder != w.Holder {
		return fault.LeaseExpired.Errorf("Client (=%s) is not the lease owner (=%s): %s", w.Holder, lease.Holder, w)
	}
	return err
}
