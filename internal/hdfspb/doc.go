// Package hdfspb holds the protobuf messages of HDFS's protocols.
//
// The messages have Apache's field numbers and types, but only the fields that
// HerdFS uses and those that Apache requires. Their protobuf package is our
// own, so that they can share a process with other HDFS libraries. A message is
// named as Apache's less the suffix "Proto"; the compat test "protos" relies on
// that to compare the two. What HerdFS adds to the protocols is in the protobuf
// package herdfs.own.
//
// After editing a .proto file, run "make generate".
package hdfspb

// The names by which Hadoop IPC knows the protocols. Each is at version 1.
const (
	ClientProtocol          = "org.apache.hadoop.hdfs.protocol.ClientProtocol"
	DatanodeProtocol        = "org.apache.hadoop.hdfs.server.protocol.DatanodeProtocol"
	ClientDatanodeProtocol  = "org.apache.hadoop.hdfs.protocol.ClientDatanodeProtocol"
	GetUserMappingsProtocol = "org.apache.hadoop.tools.GetUserMappingsProtocol"
	InterDatanodeProtocol   = "org.apache.hadoop.hdfs.server.protocol.InterDatanodeProtocol"
	NamenodeProtocol        = "org.apache.hadoop.hdfs.server.protocol.NamenodeProtocol"
	OperatorProtocol        = "herdfs.OperatorProtocol"
)

// The attributes that HerdFS's clients and datanodes give their connections to a namenode.
const (
	// AttributeZone is the caller's zone.
	AttributeZone = "zone"
	// AttributeIP is the address that a datanode advertises, if it is not to be taken from the connection.
	AttributeIP = "ip"
	// AttributeRelease is the release of HerdFS that a datanode runs.
	AttributeRelease = "release"
	// AttributeEncrypts is a datanode's dfs.encrypt.data.transfer: "true" or "false".
	AttributeEncrypts = "encrypts"
	// AttributeRouting is RoutingRing if the client chooses namenodes by the ring.
	AttributeRouting = "routing"
	RoutingRing      = "ring"
)

// StoreVolume is the storage id of a block that the store holds.
const StoreVolume = "herdfs-store"

// MaxCountedMoves is where getSmallFiles stops counting moves.
const MaxCountedMoves = 100_000
