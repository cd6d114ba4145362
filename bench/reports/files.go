package main

import (
	"bufio"
	"context"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"strconv"

	"golang.org/x/sync/errgroup"

	"herdfs/dal"
	"herdfs/internal/blocklist"
	"herdfs/internal/config"
	"herdfs/internal/hadooptest"
	"herdfs/internal/hdfspb"
	"herdfs/internal/simnode"
	"herdfs/ndbschema"
)

// Every system has the same closed files in its root, named by number, with one replica of
// each block. Writing those through a client would take hours.
const (
	blocksPerFile = 1000
	blockSize     = 128 << 20
	firstFileID   = ndbschema.RootID + 1
	firstBlockID  = 1<<30 + 1
	firstStamp    = 1001

	// fillers is how many transactions fill a store at once.
	fillers = 4
)

// replica returns the replica of the ith block.
func replica(i int) blocklist.Replica {
	return blocklist.Replica{ID: firstBlockID + int64(i), Length: blockSize, Stamp: firstStamp + int64(i)}
}

// datanodeName is the UUID of the nth datanode.
func datanodeName(n int) string { return fmt.Sprint("dn", n) }

// fillStore writes the files' rows into a store that has just been formatted, as if writers
// had put so many blocks on each datanode in turn. None of those has reported.
func fillStore(ctx context.Context, runner *dal.Runner, datanodes, blocksEach int) error {
	files := datanodes * blocksEach / blocksPerFile
	err := runner.Update(ctx, func(tx *dal.Tx) error {
		for name, next := range map[string]int64{
			"inode": firstFileID + int64(files), "block": replica(files * blocksPerFile).ID,
			"datanode": 1 + int64(datanodes), "storage": 1 + int64(datanodes),
		} {
			ndbschema.Counters.Insert(tx, &ndbschema.Counter{Name: name, Next: next})
		}
		for n := range datanodes {
			id, uuid := 1+int64(n), datanodeName(n)
			ndbschema.Datanodes.Insert(tx, &ndbschema.Datanode{UUID: uuid, ID: id})
			ndbschema.Storages.Insert(tx, &ndbschema.Storage{
				StorageKey: ndbschema.StorageKey{Datanode: id, UUID: simnode.StorageOf(uuid)}, ID: id, Type: int64(hdfspb.StorageType_DISK),
			})
		}
		return nil
	})
	for f := 0; f < files && err == nil; f++ {
		err = runner.Update(ctx, func(tx *dal.Tx) error { return addFile(tx, f) })
	}
	if err != nil {
		return err
	}
	group, ctx := errgroup.WithContext(ctx)
	group.SetLimit(fillers)
	for f := range files {
		group.Go(func() error {
			return runner.Update(ctx, func(tx *dal.Tx) error {
				addBlocks(tx, f, 1+int64(f*blocksPerFile/blocksEach))
				return nil
			})
		})
	}
	return group.Wait()
}

func addFile(tx *dal.Tx, f int) error {
	root, err := ndbschema.Directories.Get(tx, ndbschema.RootID)
	if err != nil {
		return err
	}
	file := &ndbschema.Inode{
		InodeKey: ndbschema.InodeKey{Parent: root.ID, Name: ndbschema.NameOf(strconv.Itoa(f))},
		ID:       firstFileID + int64(f), Type: ndbschema.TypeFile, Mode: 0o644, Owner: config.UserName(), Group: "supergroup",
		Replication: 1, BlockSize: blockSize,
		Size: blocksPerFile * blockSize, BlockCount: blocksPerFile, LastStamp: replica((f+1)*blocksPerFile - 1).Stamp,
	}
	root.Entries, root.Digest = root.Entries+1, root.Digest^file.Digest()
	ndbschema.Directories.Put(tx, root)
	ndbschema.Inodes.Insert(tx, file)
	ndbschema.InodeRefs.Insert(tx, &ndbschema.InodeRef{ID: file.ID, Key: file.InodeKey})
	return nil
}

// addBlocks takes the id that a datanode and its storage both have.
func addBlocks(tx *dal.Tx, f int, holder int64) {
	for i := range blocksPerFile {
		r, key := replica(f*blocksPerFile+i), ndbschema.BlockKey{Inode: firstFileID + int64(f), Index: int64(i)}
		ndbschema.Blocks.Insert(tx, &ndbschema.Block{BlockKey: key, ID: r.ID, Stamp: r.Stamp, IssuedStamp: r.Stamp, Length: r.Length, Committed: true})
		ndbschema.BlockRefs.Insert(tx, &ndbschema.BlockRef{ID: r.ID, Key: key})
		ndbschema.Replicas.Insert(tx, &ndbschema.Replica{
			ReplicaKey: ndbschema.ReplicaKey{BlockKey: key, Datanode: holder}, BlockID: r.ID, Storage: holder,
			ReplicaStatus: ndbschema.ReplicaStatus{Stamp: r.Stamp, Length: r.Length},
		})
	}
}

// writeImage has Apache's image viewer make an fsimage of the files, from XML.
func writeImage(ctx context.Context, image string, blocks int) error {
	source := filepath.Join(filepath.Dir(image), "..", "image.xml")
	if err := writeXML(source, blocks); err != nil {
		return err
	}
	const viewer = "org.apache.hadoop.hdfs.tools.offlineImageViewer.OfflineImageViewerPB"
	cmd, err := hadooptest.Java(ctx, "hadoop", "", viewer, "-p", "ReverseXML", "-i", source, "-o", image)
	if err != nil {
		return err
	}
	if out, err := cmd.CombinedOutput(); err != nil {
		return fmt.Errorf("make an fsimage: %w\n%s", err, out)
	}
	return os.Remove(source)
}

func writeXML(name string, blocks int) error {
	file, err := os.Create(name)
	if err != nil {
		return err
	}
	w := bufio.NewWriter(file)
	printf := func(format string, args ...any) { _, _ = fmt.Fprintf(w, format, args...) } // Flush has any error.
	files, last, owner := int64(blocks/blocksPerFile), replica(blocks-1), config.UserName()+":supergroup"
	printf(`<?xml version="1.0"?>
<fsimage><version><layoutVersion>-67</layoutVersion><onDiskVersion>1</onDiskVersion><oivRevision>0</oivRevision></version>
<NameSection><namespaceId>1</namespaceId><genstampV1>1000</genstampV1><genstampV2>%d</genstampV2><genstampV1Limit>0</genstampV1Limit>
<lastAllocatedBlockId>%d</lastAllocatedBlockId><txid>0</txid></NameSection>
<ErasureCodingSection></ErasureCodingSection>
<INodeSection><lastInodeId>%d</lastInodeId><numInodes>%d</numInodes>
<inode><id>%d</id><type>DIRECTORY</type><name></name><mtime>0</mtime><permission>%s:0755</permission>
<nsquota>9223372036854775807</nsquota><dsquota>-1</dsquota></inode>
`, last.Stamp, last.ID, firstFileID+files-1, files+1, ndbschema.RootID, owner)
	for f := range files {
		printf(`<inode><id>%d</id><type>FILE</type><name>%d</name><replication>1</replication><mtime>0</mtime><atime>0</atime>
<preferredBlockSize>%d</preferredBlockSize><permission>%s:0644</permission><blocks>`, firstFileID+f, f, blockSize, owner)
		for i := range blocksPerFile {
			r := replica(int(f)*blocksPerFile + i)
			printf("<block><id>%d</id><genstamp>%d</genstamp><numBytes>%d</numBytes></block>\n", r.ID, r.Stamp, r.Length)
		}
		printf("</blocks><storagePolicyId>0</storagePolicyId></inode>\n")
	}
	printf(`</INodeSection><INodeReferenceSection></INodeReferenceSection>
<SnapshotSection><snapshotCounter>0</snapshotCounter><numSnapshots>0</numSnapshots></SnapshotSection>
<INodeDirectorySection><directory><parent>%d</parent>`, ndbschema.RootID)
	for f := range files {
		printf("<child>%d</child>", firstFileID+f)
	}
	printf(`</directory></INodeDirectorySection><FileUnderConstructionSection></FileUnderConstructionSection>
<SecretManagerSection><currentId>0</currentId><tokenSequenceNumber>0</tokenSequenceNumber>
<numDelegationKeys>0</numDelegationKeys><numTokens>0</numTokens></SecretManagerSection>
<CacheManagerSection><nextDirectiveId>1</nextDirectiveId><numDirectives>0</numDirectives><numPools>0</numPools></CacheManagerSection>
</fsimage>
`)
	return errors.Join(w.Flush(), file.Close())
}
