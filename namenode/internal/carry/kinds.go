package carry

import (
	"fmt"

	"herdfs/internal/text"
	"herdfs/namenode/internal/blocks"
	"herdfs/namenode/internal/namespace"
	"herdfs/ndbschema"
)

// A kind is a sort of finding. Scripts depend on the names.
type kind struct {
	name        string
	status      Status
	detail, fix string
	// unlimited kinds are listed in full, since they do not grow with the namespace.
	unlimited bool
}

// kinds has them all, in the order of a report.
var kinds []*kind

func define(status Status, name, detail, fix string) *kind {
	k := &kind{name: name, status: status, detail: detail, fix: fix}
	kinds = append(kinds, k)
	return k
}

func (k *kind) inFull() *kind {
	k.unlimited = true
	return k
}

const (
	save    = "run hdfs dfsadmin -safemode enter and -saveNamespace, and give the name directory of the active namenode"
	rewrite = "copy each, as with distcp, and delete the original"
)

var (
	noIdentity = define(Blocker, "name-directory", "the image is not in a name directory, whose VERSION file has the ids that datanodes ask for",
		"give a directory of dfs.namenode.name.dir")
	longIdentity = define(Blocker, "cluster-id", fmt.Sprintf("these have more than %d bytes", ndbschema.MaxText), "")
	upgrading    = define(Blocker, "upgrade", "an upgrade, rollback or checkpoint of Apache's has not been finished",
		"start Apache's namenode, run hdfs dfsadmin -finalizeUpgrade or -rollingUpgrade finalize, and save the namespace")
	unsavedEdits = define(Blocker, "unsaved-edits", "changes in these edit logs are not in the image", save)
	missingEdits = define(Blocker, "missing-edits", "the image may not be the last state, since the edits that follow it cannot be read",
		save+", with the settings that say where its edits are")
	refusedSettings = define(Blocker, "settings", "a HerdFS namenode would not start with these settings",
		"do without each, or correct it").inFull()

	snapshotsTaken = define(Blocker, "snapshots", "HerdFS has no snapshots",
		"copy what is still needed out of each, and run hdfs dfs -deleteSnapshot")
	stripedFiles = define(Blocker, "erasure-coded-files", "HerdFS cannot read erasure-coded files",
		"copy each to a directory that has no erasure coding policy, and delete the original")
	stripingDirs = define(Blocker, "erasure-coding-policies", "new files in these directories would be replicated, not erasure-coded",
		"run hdfs ec -unsetPolicy on each")
	encryptionZones = define(Blocker, "encryption-zones", "HerdFS has no encryption zones",
		"copy their files out, with distcp -skipcrccheck, and delete the zones")
	encryptedFiles = define(Blocker, "encrypted-files", "clients would be given these files' bytes still encrypted",
		"copy each out of its zone, and delete the original")
	providedStorage = define(Blocker, "provided-storage", "HerdFS cannot read blocks that are in an external store",
		"set another storage policy, run hdfs mover, and turn "+keyProvided+" off")
	unknownPolicies = define(Blocker, "storage-policies", "these have a storage policy that Hadoop 3 does not define",
		"run hdfs storagepolicies -unsetStoragePolicy on each")
	legacyBlocks = define(Blocker, "block-ids", "these files have blocks with random ids, as before Hadoop 2.1, which HerdFS keeps for other uses", rewrite)
	largeBlocks  = define(Blocker, "block-sizes", "these files have a block or a block size of more than "+text.Size(blocks.MaxLength), rewrite)
	badNames     = define(Blocker, "names", fmt.Sprintf("these have a name of more than %d bytes, or one that no path can hold", ndbschema.MaxName),
		"rename each")
	longOwners = define(Blocker, "owners", fmt.Sprintf("these have an owner or a group of more than %d bytes", ndbschema.MaxText),
		"run hdfs dfs -chown on each")
	largeACLs = define(Blocker, "acls", fmt.Sprintf("these have an ACL of more than %d bytes, or with a name that is not one line of at most %d", ndbschema.MaxACL, ndbschema.MaxText),
		"remove entries with hdfs dfs -setfacl")
	largeXAttrs = define(Blocker, "xattrs", fmt.Sprintf("these have more than %d xattrs, or one with a name of more than %d bytes, or a value of more than %d", namespace.MaxXAttrs, ndbschema.MaxXAttrName, ndbschema.MaxXAttrValue),
		"remove some with hdfs dfs -setfattr -x")
	reservedXAttrs = define(Blocker, "reserved-xattrs", "these have user.herdfs.smallfiles, which may only be on or off, and on a directory",
		"remove it with hdfs dfs -setfattr -x")
	longTargets = define(Blocker, "link-targets", fmt.Sprintf("these links have a target of more than %d bytes", ndbschema.MaxLinkTarget), "delete each")
	longLeases  = define(Blocker, "leases", "these files are open under a client's name or address that is too long to store",
		"close each, or run hdfs debug recoverLease")
	longTokens = define(Blocker, "tokens", "these delegation tokens, or their keys, are too long to store", "cancel each, or let it expire")

	running = define(Note, "running", "Apache's namenode is running, so its namespace may yet change",
		"keep it in safe mode, or stop it, from when the namespace is saved")
	journalUnread = define(Note, "journal", "the journal nodes were not asked, so later edits by another namenode would go unseen",
		"make sure that this is the namenode that was active last")
	unverified = define(Note, "checksum", "no .md5 file is beside the image, so some damage would go unseen",
		"copy that too")
	openFiles       = define(Note, "open-files", "these files are open, and stay so until their writers close them or their leases expire", "")
	snapshottable   = define(Note, "snapshottable", "snapshots can no longer be taken of these directories", "")
	replicateDirs   = define(Note, "replication-policies", "these directories lose the erasure coding policy \"replication\", which is how HerdFS stores every file", "")
	cacheDirectives = define(Note, "cache-directives", "datanodes will no longer keep these paths in memory", "")
	cachePools      = define(Note, "cache-pools", "these cache pools are dropped", "")
	satisfying      = define(Note, "satisfier-requests", "requests to satisfy the storage policies of these paths are dropped",
		"run hdfs storagepolicies -satisfyStoragePolicy again after the import")
	unlisted         = define(Note, "unlisted-inodes", "no directory lists these inodes, so they and all below them are left behind, and their replicas quarantined", "")
	datanodeSettings = define(Note, "datanode-settings", "Java datanodes can go on, but herdfs datanode would not start with these settings",
		"correct them before it takes over a node").inFull()
	ignoredSettings = define(Note, "ignored-settings", "no HerdFS server would read these settings", "").inFull()
)
