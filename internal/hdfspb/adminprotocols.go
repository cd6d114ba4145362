package hdfspb

// The protocols that only `hdfs dfsadmin` and `hdfs haadmin` call. Each is at version 1.
const (
	HAServiceProtocol           = "org.apache.hadoop.ha.HAServiceProtocol"
	ReconfigurationProtocol     = "org.apache.hadoop.hdfs.protocol.ReconfigurationProtocol"
	GenericRefreshProtocol      = "org.apache.hadoop.ipc.GenericRefreshProtocol"
	RefreshCallQueueProtocol    = "org.apache.hadoop.ipc.RefreshCallQueueProtocol"
	RefreshPolicyProtocol       = "org.apache.hadoop.security.authorize.RefreshAuthorizationPolicyProtocol"
	RefreshUserMappingsProtocol = "org.apache.hadoop.security.RefreshUserMappingsProtocol"
)

// What a namenode can refresh through [GenericRefreshProtocol].
const (
	RefreshServiceACL = "service-acl"
	RefreshGroups     = "groups"
	RefreshProxyUsers = "proxy-users"
	RefreshCallQueue  = "call-queue"
)
