package backup

// A Fate is what backing up and restoring do with a table.
type Fate int

// The fates. A table that has none stops a backup.
const (
	// Restored tables are copied, and come back.
	Restored Fate = iota + 1
	// Consulted tables are copied, for a restore to learn from.
	Consulted
	// LeftOut tables are of running processes, or of what datanodes have said or been told. None of
	// that is still true at a restore, and an old order to delete could take a block's last replica.
	LeftOut
)

// FateOf returns 0 for a table that this release does not know.
func FateOf(table string) Fate { return fates[table] }

var fates = map[string]Fate{
	"schema_version": Restored,
	"cluster":        Restored,
	"counters":       Restored,

	"inodes":          Restored,
	"inode_ids":       Restored,
	"directories":     Restored,
	"acls":            Restored,
	"xattrs":          Restored,
	"symlinks":        Restored,
	"quotas":          Restored,
	"leases":          Restored,
	"lease_holders":   Restored,
	"frozen_subtrees": Restored, // Their holders are gone, so they are thawed.
	"retry_cache":     Restored, // It answers for just the calls that the other tables show.

	"blocks":          Restored,
	"block_ids":       Restored,
	"recoveries":      Restored,
	"contents":        Restored,
	"content_pages":   Restored,
	"content_tallies": Restored,

	"reclaims":           Restored,
	"kept":               Restored,
	"kept_checks":        Restored,
	"kept_totals":        Restored,
	"moves":              Restored,
	"intakes":            Restored,
	"intake_directories": Restored,
	"file_checks":        Restored,
	"satisfactions":      Restored,

	"datanodes":         Restored,
	"storages":          Restored,
	"host_rules":        Restored,
	"spread":            Restored,
	"delegation_keys":   Restored,
	"delegation_tokens": Restored,

	"datanode_owners": Consulted,
	"roll_call":       Consulted,

	"replicas":             LeftOut,
	"reported_replicas":    LeftOut,
	"bucket_hashes":        LeftOut,
	"deletions":            LeftOut,
	"quarantines":          LeftOut,
	"quarantined_replicas": LeftOut,
	"block_checks":         LeftOut,
	"repairs":              LeftOut,
	"copy_offers":          LeftOut,
	"storage_watches":      LeftOut,
	"bandwidth_orders":     LeftOut,
	"absentees":            LeftOut,
	"block_keys":           LeftOut, // Datanodes may have later keys under the ids that would come next.

	"namenodes":       LeftOut,
	"namenode_seats":  LeftOut,
	"report_permits":  LeftOut,
	"loads":           LeftOut,
	"commit_markers":  LeftOut,
	"reserve":         LeftOut,
	"moment":          LeftOut,
	"moment_images":   LeftOut,
	"ancestor_stamps": LeftOut,
}
