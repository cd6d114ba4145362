package service

import (
	"fmt"
	"slices"

	"herdfs/internal/hdfspb"
	"herdfs/namenode/internal/fault"
)

// A rule says who may call a method, and what the audit log says of it.
type rule struct {
	who audience
	trail
}

// An audience is those who may call a method, of all whom its protocol's ACL allows.
type audience int

const (
	// anyone is still held to the permissions of files, and to leases.
	anyone audience = iota
	// ticketHolders leaves out those who have only a token, which could otherwise live for ever.
	ticketHolders
	superusers
	// operators is anyone, as in Apache. But under Kerberos it is superusers, unless the ACL names
	// the callers.
	operators
	datanodesOnly
)

var errNeedsTicket = fault.Failed.Errorf("Delegation Token can be issued or renewed only with kerberos authentication")

// A trail is what a call that succeeds leaves in the audit log. A denial is always logged.
type trail struct {
	// cmd is Apache's name for the method. It is empty if Apache logs nothing.
	cmd string
	// perm adds the owner, group and mode that the call has left its file with.
	perm bool
}

var unlogged trail

func logged(cmd string) trail         { return trail{cmd: cmd} }
func loggedWithPerm(cmd string) trail { return trail{cmd: cmd, perm: true} }

// ruleOf panics for a method that has none, so that no namenode starts with it.
func ruleOf(protocol, method string) rule {
	if r, ok := rules[protocol][method]; ok {
		return r
	}
	for _, refused := range refusedFeatures {
		if protocol == hdfspb.ClientProtocol && slices.Contains(refused, method) {
			return rule{anyone, unlogged}
		}
	}
	panic(fmt.Sprintf("no rule says who may call %s of %s", method, protocol))
}

// rules has every method of every protocol, but for [refusedFeatures].
var rules = map[string]map[string]rule{
	hdfspb.ClientProtocol: {
		"getFileInfo":           {anyone, logged("getfileinfo")},
		"getFileLinkInfo":       {anyone, logged("getfileinfo")},
		"getLinkTarget":         {anyone, logged("getfileinfo")},
		"getLocatedFileInfo":    {anyone, logged("getfileinfo")},
		"getListing":            {anyone, logged("listStatus")},
		"getBatchedListing":     {anyone, logged("listStatus")},
		"getBlockLocations":     {anyone, logged("open")},
		"openWithData":          {anyone, logged("open")},
		"getContentSummary":     {anyone, logged("contentSummary")},
		"getQuotaUsage":         {anyone, logged("quotaUsage")},
		"isFileClosed":          {anyone, logged("isFileClosed")},
		"checkAccess":           {anyone, logged("checkAccess")},
		"getPreferredBlockSize": {anyone, unlogged},
		"getEnclosingRoot":      {anyone, logged("getEZForPath")},

		"mkdirs":         {anyone, loggedWithPerm("mkdirs")},
		"createSymlink":  {anyone, loggedWithPerm("createSymlink")},
		"rename":         {anyone, loggedWithPerm("rename")},
		"rename2":        {anyone, loggedWithPerm("rename")},
		"delete":         {anyone, logged("delete")},
		"setPermission":  {anyone, loggedWithPerm("setPermission")},
		"setOwner":       {anyone, loggedWithPerm("setOwner")},
		"setTimes":       {anyone, loggedWithPerm("setTimes")},
		"setReplication": {anyone, logged("setReplication")},
		"setQuota":       {anyone, logged("setQuota")},

		"create":                 {anyone, loggedWithPerm("create")},
		"createWithData":         {anyone, loggedWithPerm("create")},
		"append":                 {anyone, logged("append")},
		"truncate":               {anyone, loggedWithPerm("truncate")},
		"concat":                 {anyone, loggedWithPerm("concat")},
		"recoverLease":           {anyone, unlogged},
		"reportBadBlocks":        {anyone, unlogged},
		"addBlock":               {anyone, unlogged},
		"abandonBlock":           {anyone, unlogged},
		"getAdditionalDatanode":  {anyone, unlogged},
		"updateBlockForPipeline": {anyone, unlogged},
		"updatePipeline":         {anyone, unlogged},
		"fsync":                  {anyone, unlogged},
		"complete":               {anyone, unlogged},
		"completeWithData":       {anyone, unlogged},
		"renewLease":             {anyone, unlogged},

		"getAclStatus":     {anyone, logged("getAclStatus")},
		"setAcl":           {anyone, loggedWithPerm("setAcl")},
		"modifyAclEntries": {anyone, loggedWithPerm("modifyAclEntries")},
		"removeAclEntries": {anyone, loggedWithPerm("removeAclEntries")},
		"removeDefaultAcl": {anyone, loggedWithPerm("removeDefaultAcl")},
		"removeAcl":        {anyone, loggedWithPerm("removeAcl")},
		"getXAttrs":        {anyone, logged("getXAttrs")},
		"listXAttrs":       {anyone, logged("listXAttrs")},
		"setXAttr":         {anyone, loggedWithPerm("setXAttr")},
		"removeXAttr":      {anyone, loggedWithPerm("removeXAttr")},

		"getStoragePolicies":   {anyone, unlogged},
		"getStoragePolicy":     {anyone, unlogged},
		"setStoragePolicy":     {anyone, loggedWithPerm("setStoragePolicy")},
		"unsetStoragePolicy":   {anyone, loggedWithPerm("unsetStoragePolicy")},
		"satisfyStoragePolicy": {anyone, loggedWithPerm("satisfyStoragePolicy")},

		"getDelegationToken":    {ticketHolders, logged("getDelegationToken")},
		"renewDelegationToken":  {ticketHolders, logged("renewDelegationToken")},
		"cancelDelegationToken": {anyone, logged("cancelDelegationToken")},
		"getDataEncryptionKey":  {anyone, unlogged},

		"getServerDefaults":         {anyone, unlogged},
		"getNamenodes":              {anyone, unlogged},
		"getHAServiceState":         {anyone, unlogged},
		"msync":                     {anyone, unlogged},
		"getFsStats":                {anyone, unlogged},
		"getFsReplicatedBlockStats": {anyone, unlogged},
		"upgradeStatus":             {anyone, unlogged},
		"getSlowDatanodeReport":     {anyone, logged("slowDataNodesReport")},
		"setSafeMode":               {anyone, logged("safemode")},

		"getDatanodeReport":        {superusers, logged("datanodeReport")},
		"getDatanodeStorageReport": {superusers, logged("getDatanodeStorageReport")},
		"listOpenFiles":            {superusers, logged("listOpenFiles")},
		"listCorruptFileBlocks":    {superusers, unlogged},
		"metaSave":                 {superusers, logged("metaSave")},
		"refreshNodes":             {superusers, logged("refreshNodes")},
		"setBalancerBandwidth":     {superusers, logged("setBalancerBandwidth")},
		"saveNamespace":            {superusers, logged("saveNamespace")},
		"rollEdits":                {superusers, logged("rollEditLog")},
		"restoreFailedStorage":     {superusers, logged("checkRestoreFailedStorage")},
		"finalizeUpgrade":          {superusers, logged("finalizeUpgrade")},
		"rollingUpgrade":           {superusers, logged("queryRollingUpgrade")},

		"checkFiles":     {anyone, logged("fsck")},
		"deleteLostFile": {anyone, logged("delete")},
		"checkBlock":     {superusers, logged("fsck")},
		"listLostBlocks": {superusers, logged("fsck")},
		"checkTables":    {superusers, unlogged},

		"getSnapshottableDirListing":     {anyone, logged("listSnapshottableDirectory")},
		"getSnapshotListing":             {anyone, logged("ListSnapshot")},
		"getErasureCodingPolicy":         {anyone, logged("getErasureCodingPolicy")},
		"setErasureCodingPolicy":         {anyone, loggedWithPerm("setErasureCodingPolicy")},
		"getErasureCodingPolicies":       {anyone, logged("getErasureCodingPolicies")},
		"getErasureCodingCodecs":         {anyone, logged("getErasureCodingCodecs")},
		"getFsECBlockGroupStats":         {anyone, unlogged},
		"getECTopologyResultForPolicies": {superusers, logged("getECTopologyResultForPolicies")},
		"getEZForPath":                   {anyone, logged("getEZForPath")},
		"listEncryptionZones":            {superusers, logged("listEncryptionZones")},
		"listReencryptionStatus":         {superusers, logged("listReencryptionStatus")},
		"listCacheDirectives":            {anyone, logged("listCacheDirectives")},
		"listCachePools":                 {anyone, logged("listCachePools")},
	},
	hdfspb.GetUserMappingsProtocol: {
		"getGroupsForUser": {anyone, unlogged},
	},
	hdfspb.RefreshPolicyProtocol: {
		"refreshServiceAcl": {operators, logged("refreshServiceAcl")},
	},
	hdfspb.RefreshUserMappingsProtocol: {
		"refreshUserToGroupsMappings":         {operators, logged("refreshUserToGroupsMappings")},
		"refreshSuperUserGroupsConfiguration": {operators, logged("refreshSuperUserGroupsConfiguration")},
	},
	hdfspb.RefreshCallQueueProtocol: {
		"refreshCallQueue": {operators, logged("refreshCallQueue")},
	},
	hdfspb.GenericRefreshProtocol: {
		"refresh": {superusers, logged("refresh")}, // It would be a way round the others' ACLs.
	},
	hdfspb.ReconfigurationProtocol: {
		"startReconfiguration":         {superusers, logged("startNamenodeReconfiguration")},
		"getReconfigurationStatus":     {superusers, logged("getNamenodeReconfigurationStatus")},
		"listReconfigurableProperties": {superusers, logged("listNamenodeReconfigurableProperties")},
	},
	hdfspb.HAServiceProtocol: {
		"getServiceStatus":     {anyone, unlogged},
		"monitorHealth":        {superusers, unlogged},
		"transitionToActive":   {superusers, unlogged},
		"transitionToStandby":  {superusers, unlogged},
		"transitionToObserver": {superusers, unlogged},
	},
	hdfspb.NamenodeProtocol: {
		"versionRequest":     {anyone, unlogged},
		"getBlockKeys":       {superusers, unlogged},
		"isUpgradeFinalized": {superusers, unlogged},
		"getBlocks":          {superusers, unlogged},
	},
	hdfspb.OperatorProtocol: {
		"listNodes":         {superusers, logged("listNodes")},
		"getNamenodes":      {superusers, unlogged},
		"refreshHostLists":  {superusers, logged("refreshNodes")},
		"listQuarantines":   {superusers, logged("listQuarantines")},
		"listQuarantined":   {superusers, logged("listQuarantined")},
		"releaseQuarantine": {superusers, logged("releaseQuarantine")},
		"releaseHold":       {superusers, logged("releaseHold")},
		"listKept":          {superusers, logged("listKept")},
		"restoreKept":       {superusers, loggedWithPerm("restoreKept")},
		"purgeKept":         {superusers, logged("purgeKept")},
		"getSmallFiles":     {superusers, logged("getSmallFiles")},
		"evictSmallFiles":   {superusers, logged("evictSmallFiles")},
		"allowSmallFiles":   {superusers, logged("allowSmallFiles")},
		"takeSmallFiles":    {superusers, logged("takeSmallFiles")},
		"getRollCall":       {superusers, logged("getRollCall")},
		"endRollCall":       {superusers, logged("endRollCall")},
		"beginBackup":       {superusers, logged("beginBackup")},
		"readBackup":        {superusers, unlogged},
		"endBackup":         {superusers, unlogged},
		"getUsage":          {superusers, unlogged},
		"sampleBlocks":      {superusers, unlogged},
		"checkMoves":        {superusers, unlogged},
		"getLoad":           {superusers, unlogged},
		"getVersions":       {superusers, unlogged},
		"getHints":          {superusers, unlogged},
		"warmHints":         {superusers, unlogged},
	},
	hdfspb.DatanodeProtocol: {
		"versionRequest":             {datanodesOnly, unlogged},
		"registerDatanode":           {datanodesOnly, unlogged},
		"sendHeartbeat":              {datanodesOnly, unlogged},
		"blockReport":                {datanodesOnly, unlogged},
		"bucketScheme":               {datanodesOnly, unlogged},
		"hashReport":                 {datanodesOnly, unlogged},
		"bucketReport":               {datanodesOnly, unlogged},
		"blockReceivedAndDeleted":    {datanodesOnly, unlogged},
		"commitBlockSynchronization": {datanodesOnly, unlogged},
		"cacheReport":                {datanodesOnly, unlogged},
		"errorReport":                {datanodesOnly, unlogged},
		"reportBadBlocks":            {datanodesOnly, unlogged},
	},
}
