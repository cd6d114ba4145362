package webnames

import (
	"cmp"
	"path"

	"herdfs/internal/failover"
	"herdfs/internal/hdfspb"
	"herdfs/internal/webhdfs"
)

func (x *exchange) trashOf(user string) string { return path.Join(x.Homes, user, ".Trash") }

func (x *exchange) getHomeDirectory() error {
	return reply(x, "Path", path.Join(x.Homes, x.caller.User), nil)
}

// getTrashRoot gives one answer for every path, since none is in an encryption zone or a snapshot.
func (x *exchange) getTrashRoot() error { return reply(x, "Path", x.trashOf(x.caller.User), nil) }

type trashRoot struct {
	AccessTime       int64  `json:"access_time"`
	Replication      uint32 `json:"block_replication"`
	BlockSize        uint64 `json:"blocksize"`
	Group            string `json:"group"`
	IsDir            bool   `json:"isdir"`
	Length           uint64 `json:"length"`
	ModificationTime int64  `json:"modification_time"`
	Owner            string `json:"owner"`
	Path             string `json:"path"`
	Permission       string `json:"permission"`
}

// getTrashRoots leaves out those that the caller may not see.
func (x *exchange) getTrashRoots() error {
	var roots []trashRoot
	hidden := func(err error) bool {
		return failover.IsRemote(err, webhdfs.Denied) || failover.IsRemote(err, webhdfs.NotFound)
	}
	// If there is a home, it is what Apache describes, under the path of the trash.
	add := func(user string, home *hdfspb.HdfsFileStatus) error {
		trash, err := x.stat(x.trashOf(user))
		switch {
		case err != nil && !hidden(err):
			return err
		case trash == nil:
			return nil
		}
		s := describe(cmp.Or(home, trash))
		roots = append(roots, trashRoot{
			Path: x.trashOf(user), IsDir: s.Type == "DIRECTORY", Owner: s.Owner, Group: s.Group, Permission: s.Permission,
			AccessTime: s.AccessTime, ModificationTime: s.ModificationTime, Length: s.Length, Replication: s.Replication, BlockSize: s.BlockSize,
		})
		return nil
	}
	if !x.AllUsers {
		err := add(x.caller.User, nil)
		return reply(x, "Paths", roots, err)
	}
	for homes, err := range x.pages(x.Homes) {
		if err != nil && !hidden(err) {
			return err
		}
		for _, home := range homes {
			if err := add(string(home.Path), home); err != nil {
				return err
			}
		}
	}
	return reply(x, "Paths", roots, nil)
}
