package main

import (
	"fmt"
	"math/rand/v2"
	"os"
	"time"

	"herdfs/internal/fsimage"
)

const (
	filesPerDir = 16
	dirsPerDir  = 2
	users       = 200
	blockSize   = 128 << 20
	firstBlock  = 1<<30 + 1
	firstStamp  = 1001
	// One file in so many has three blocks, and one directory in so many a quota and an ACL.
	largeEvery, specialEvery = 10, 100
)

// writeImage makes a name directory, and returns the size of its image. Directory d has the
// directories 2d+1 and 2d+2, and the root is directory 0. Files take their ids in random order, as
// if many jobs had written at once.
func writeImage(dir string, files int) (size int64, _ error) {
	now := time.Now().UnixMilli()
	w, err := fsimage.CreateNameDir(dir, fsimage.Identity{Layout: fsimage.NewestLayout, NamespaceID: 1, ClusterID: "CID-bench", PoolID: "BP-1-127.0.0.1-1", CTime: 1})
	if err != nil {
		return 0, err
	}
	defer w.Abort()
	random := rand.New(rand.NewPCG(1, 1))
	dirs := (files + filesPerDir - 1) / filesPerDir
	for d := range dirs {
		if err := w.AddInode(directory(d, now)); err != nil {
			return 0, err
		}
	}
	ids, blocks := make([]int64, files), int64(0)
	for i, f := range random.Perm(files) {
		ids[f] = fsimage.RootID + int64(dirs+i)
		file := file(f, random, now, blocks)
		file.ID, blocks = ids[f], blocks+int64(len(file.Blocks))
		if err := w.AddInode(file); err != nil {
			return 0, err
		}
	}
	for d := range dirs {
		var children []int64
		for sub := dirsPerDir*d + 1; sub <= dirsPerDir*(d+1) && sub < dirs; sub++ {
			children = append(children, fsimage.RootID+int64(sub))
		}
		if err := w.AddListing(fsimage.RootID+int64(d), append(children, ids[d*filesPerDir:min((d+1)*filesPerDir, files)]...)); err != nil {
			return 0, err
		}
	}
	image, err := w.Finish(fsimage.Trailer{Header: fsimage.Header{TxID: 1}})
	if err != nil {
		return 0, err
	}
	info, err := os.Stat(image)
	if err != nil {
		return 0, err
	}
	return info.Size(), nil
}

func owner(dir int) string { return fmt.Sprint("user", dir%users) }

func directory(d int, now int64) *fsimage.Inode {
	n := &fsimage.Inode{ID: fsimage.RootID + int64(d), Type: fsimage.Directory, Owner: owner(d), Group: "hadoop", Mode: 0o755, ModTime: now}
	if d > 0 {
		n.Name = fmt.Append(nil, "dir", (d-1)%dirsPerDir)
	}
	if d%specialEvery == 1 {
		n.Quota = new(fsimage.NoQuota())
		n.Quota.Names, n.Quota.Space = 1<<40, 1<<60
		n.ACL = []fsimage.ACLEntry{{Type: fsimage.ACLUser, Name: owner(d + 1), Perm: 5}, {Type: fsimage.ACLGroup, Perm: 5}}
	}
	return n
}

// file returns file number f, without its id, which follows so many blocks.
func file(f int, random *rand.Rand, now, blocks int64) *fsimage.Inode {
	n := &fsimage.Inode{
		Type: fsimage.File, Name: fmt.Appendf(nil, "part-%05d-%016x.parquet", f%filesPerDir, random.Uint64()),
		Owner: owner(f / filesPerDir), Group: "hadoop", Mode: 0o644, ModTime: now, AccessTime: now, Replication: 3, BlockSize: blockSize,
	}
	lengths := []int64{blockSize, blockSize, 1 + random.Int64N(blockSize)}
	if f%largeEvery != 0 {
		lengths = lengths[2:]
	}
	for i, length := range lengths {
		n.Blocks = append(n.Blocks, fsimage.Block{ID: firstBlock + blocks + int64(i), Stamp: firstStamp + blocks + int64(i), Length: length})
	}
	return n
}
