package churn

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"regexp"

	"herdfs/internal/blocklist"
)

// A Volume is what a datanode has in one directory, read behind its back.
type Volume struct {
	UUID     string
	Replicas map[int64]Replica
}

// A Replica is a pair of files. One that is not finalized is taken to be [blocklist.BeingWritten].
type Replica struct {
	blocklist.Replica
	dir string
}

var storageID = regexp.MustCompile(`(?m)^storageID=(.+)$`)

// ReadVolume may miss a replica that the datanode is changing.
func ReadVolume(dir string) (Volume, error) {
	version, err := os.ReadFile(filepath.Join(dir, "current", "VERSION"))
	id := storageID.FindSubmatch(version)
	if id == nil {
		return Volume{}, errors.Join(fmt.Errorf("%s has no storage id", dir), err)
	}
	v := Volume{UUID: string(id[1]), Replicas: map[int64]Replica{}}
	return v, filepath.WalkDir(dir, func(path string, entry fs.DirEntry, err error) error {
		if err != nil {
			return err
		}
		r := Replica{dir: filepath.Dir(path)}
		if _, err := fmt.Sscanf(entry.Name(), "blk_%d_%d.meta", &r.ID, &r.Stamp); err != nil || filepath.Base(r.dir) == "tmp" {
			return nil
		}
		if filepath.Base(r.dir) == "rbw" {
			r.State = blocklist.BeingWritten
		}
		data, err := os.Stat(r.Data())
		if err == nil {
			r.Length = data.Size()
			v.Replicas[r.ID] = r
		} else if errors.Is(err, fs.ErrNotExist) {
			return nil
		}
		return err
	})
}

// Data returns the path of the replica's bytes.
func (r Replica) Data() string { return filepath.Join(r.dir, fmt.Sprint("blk_", r.ID)) }

// Meta returns the path of its checksums.
func (r Replica) Meta() string { return fmt.Sprintf("%s_%d.meta", r.Data(), r.Stamp) }
