package config

// currentKey returns the name by which Hadoop 3.4 knows key. Settings are both
// stored and looked up under it, so either spelling finds the other.
func currentKey(key string) string {
	if current, ok := deprecatedKeys[key]; ok {
		return current
	}
	return key
}

// deprecatedKeys maps old keys to their successors. It leaves out those of
// parts that HerdFS has no counterpart for, such as the secondary namenode.
var deprecatedKeys = map[string]string{
	"dfs.access.time.precision":                    "dfs.namenode.accesstime.precision",
	"dfs.balance.bandwidthPerSec":                  "dfs.datanode.balance.bandwidthPerSec",
	"dfs.block.size":                               "dfs.blocksize",
	"dfs.data.dir":                                 "dfs.datanode.data.dir",
	"dfs.datanode.max.xcievers":                    "dfs.datanode.max.transfer.threads",
	"dfs.df.interval":                              "fs.df.interval",
	"dfs.encryption.key.provider.uri":              "hadoop.security.key.provider.path",
	"dfs.federation.nameservice.id":                "dfs.nameservice.id",
	"dfs.federation.nameservices":                  "dfs.nameservices",
	"dfs.http.address":                             "dfs.namenode.http-address",
	"dfs.https.address":                            "dfs.namenode.https-address",
	"dfs.max-repl-streams":                         "dfs.namenode.replication.max-streams",
	"dfs.max.objects":                              "dfs.namenode.max.objects",
	"dfs.name.dir":                                 "dfs.namenode.name.dir",
	"dfs.namenode.replication.considerLoad":        "dfs.namenode.redundancy.considerLoad",
	"dfs.namenode.replication.considerLoad.factor": "dfs.namenode.redundancy.considerLoad.factor",
	"dfs.namenode.replication.interval":            "dfs.namenode.redundancy.interval.seconds",
	"dfs.namenode.replication.pending.timeout-sec": "dfs.namenode.reconstruction.pending.timeout-sec",
	"dfs.permissions":                              "dfs.permissions.enabled",
	"dfs.permissions.supergroup":                   "dfs.permissions.superusergroup",
	"dfs.replication.considerLoad":                 "dfs.namenode.redundancy.considerLoad",
	"dfs.replication.interval":                     "dfs.namenode.redundancy.interval.seconds",
	"dfs.replication.min":                          "dfs.namenode.replication.min",
	"dfs.replication.pending.timeout.sec":          "dfs.namenode.reconstruction.pending.timeout-sec",
	"dfs.safemode.extension":                       "dfs.namenode.safemode.extension",
	"dfs.safemode.threshold.pct":                   "dfs.namenode.safemode.threshold-pct",
	"dfs.socket.timeout":                           "dfs.client.socket-timeout",
	"dfs.umaskmode":                                "fs.permissions.umask-mode",
	"dfs.write.packet.size":                        "dfs.client-write-packet-size",
	"fs.default.name":                              "fs.defaultFS",
	"heartbeat.recheck.interval":                   "dfs.namenode.heartbeat.recheck-interval",
	"io.bytes.per.checksum":                        "dfs.bytes-per-checksum",
	"slave.host.name":                              "dfs.datanode.hostname",
	"topology.node.switch.mapping.impl":            "net.topology.node.switch.mapping.impl",
	"topology.script.file.name":                    "net.topology.script.file.name",
	"topology.script.number.args":                  "net.topology.script.number.args",
}
