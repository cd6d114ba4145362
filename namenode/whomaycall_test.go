package namenode

import (
	"cmp"
	"maps"
	"slices"
	"strings"
	"testing"

	"google.golang.org/protobuf/proto"
	"google.golang.org/protobuf/reflect/protoreflect"
	"google.golang.org/protobuf/reflect/protoregistry"
	"google.golang.org/protobuf/types/known/emptypb"

	"herdfs/dal"
	"herdfs/hadooprpc"
	"herdfs/internal/hdfspb"
	"herdfs/internal/security"
	"herdfs/internal/security/securetest"
	"herdfs/ndbschema"
)

// A circle is who may call a method. Everyone else gets an exception that starts as refusal does.
type circle struct {
	// in and out are callers, in the form that [guarded.client] takes.
	in, out []string
	refusal string
}

// ann has a private directory, in which she is writing a file.
var (
	annHerself = []string{"ann", "token:ann", "ann via hive"}
	strangers  = []string{"bob", "token:bob", "bob via hive", "token:bob via hive", securetest.Datanode}
	supers     = []string{securetest.Namenode, "token:hdfs", "hdfs via hive"}

	anyUser     = &circle{in: strangers}
	noToken     = &circle{[]string{"bob", "bob via hive"}, []string{"token:bob", "token:hdfs", "token:bob via hive"}, "IOException: Delegation Token can be"}
	itsRenewer  = &circle{[]string{"yarn"}, []string{"ann", "bob", "bob via hive", securetest.Datanode, securetest.Namenode}, "AccessControlException"}
	itsOwner    = &circle{[]string{"ann"}, strangers, "AccessControlException"}
	canReach    = &circle{annHerself, strangers, "AccessControlException: Permission denied"}
	permitted   = &circle{annHerself, strangers, "AccessControlException: Permission denied"}
	leaseHolder = &circle{annHerself[:1], slices.Concat(strangers, supers), "LeaseExpiredException"}
	aSuperuser  = &circle{supers, slices.Concat(strangers, annHerself), "AccessControlException: Access denied for user"}
	aDatanode   = &circle{
		[]string{securetest.Datanode},
		slices.Concat(annHerself, supers, []string{"dn", "token:" + securetest.Datanode, "dn via hive"}),
		"AuthorizationException",
	}
)

// whoMayCall has every method of the namenode. Nobody may call one without credentials, or through
// a proxy that is not listed.
var whoMayCall = []struct {
	protocol string
	who      *circle
	methods  string
}{
	{hdfspb.ClientProtocol, canReach, `
		getFileInfo getFileLinkInfo getLinkTarget getListing getBatchedListing getContentSummary getQuotaUsage
		getPreferredBlockSize isFileClosed getAclStatus`},
	{hdfspb.ClientProtocol, permitted, `
		getLocatedFileInfo getBlockLocations openWithData getEnclosingRoot checkAccess reportBadBlocks
		setAcl modifyAclEntries removeAclEntries removeDefaultAcl removeAcl getXAttrs listXAttrs setXAttr removeXAttr
		getStoragePolicy setStoragePolicy unsetStoragePolicy satisfyStoragePolicy
		getSnapshotListing getErasureCodingPolicy setErasureCodingPolicy getEZForPath
		setPermission setOwner setTimes setReplication
		mkdirs createSymlink create createWithData append truncate concat recoverLease rename rename2 delete`},
	{hdfspb.ClientProtocol, permitted, `checkFiles deleteLostFile`},
	{hdfspb.ClientProtocol, aSuperuser, `checkBlock listLostBlocks checkTables`},
	{hdfspb.ClientProtocol, leaseHolder, `
		addBlock getAdditionalDatanode updateBlockForPipeline updatePipeline fsync completeWithData abandonBlock complete`},
	{hdfspb.ClientProtocol, noToken, `getDelegationToken`},
	{hdfspb.ClientProtocol, &circle{nil, []string{"token:yarn", "token:ann"}, noToken.refusal}, `renewDelegationToken`},
	{hdfspb.ClientProtocol, itsRenewer, `renewDelegationToken`},
	{hdfspb.ClientProtocol, itsOwner, `cancelDelegationToken`},
	{hdfspb.ClientProtocol, aSuperuser, `
		setQuota setSafeMode getDatanodeReport getDatanodeStorageReport listOpenFiles listCorruptFileBlocks metaSave refreshNodes
		setBalancerBandwidth saveNamespace rollEdits restoreFailedStorage finalizeUpgrade rollingUpgrade
		getECTopologyResultForPolicies listEncryptionZones listReencryptionStatus`},
	{hdfspb.ClientProtocol, anyUser, `
		renewLease getDataEncryptionKey getServerDefaults getNamenodes getHAServiceState msync getStoragePolicies
		getFsStats getFsReplicatedBlockStats getFsECBlockGroupStats getSlowDatanodeReport upgradeStatus
		getSnapshottableDirListing getErasureCodingPolicies getErasureCodingCodecs listCacheDirectives listCachePools`},
	{hdfspb.ClientProtocol, &circle{nil, slices.Concat(strangers, supers), "UnsupportedOperationException"}, `
		allowSnapshot disallowSnapshot createSnapshot renameSnapshot deleteSnapshot getSnapshotDiffReport getSnapshotDiffReportListing
		unsetErasureCodingPolicy addErasureCodingPolicies removeErasureCodingPolicy enableErasureCodingPolicy disableErasureCodingPolicy
		createEncryptionZone reencryptEncryptionZone getCurrentEditLogTxid getEditsFromTxid
		addCacheDirective modifyCacheDirective removeCacheDirective addCachePool modifyCachePool removeCachePool`},
	{hdfspb.GetUserMappingsProtocol, anyUser, `getGroupsForUser`},
	{hdfspb.RefreshPolicyProtocol, aSuperuser, `refreshServiceAcl`},
	{hdfspb.RefreshUserMappingsProtocol, aSuperuser, `refreshUserToGroupsMappings refreshSuperUserGroupsConfiguration`},
	{hdfspb.RefreshCallQueueProtocol, aSuperuser, `refreshCallQueue`},
	{hdfspb.GenericRefreshProtocol, aSuperuser, `refresh`},
	{hdfspb.ReconfigurationProtocol, aSuperuser, `startReconfiguration getReconfigurationStatus listReconfigurableProperties`},
	{hdfspb.HAServiceProtocol, anyUser, `getServiceStatus`},
	{hdfspb.HAServiceProtocol, aSuperuser, `monitorHealth transitionToActive transitionToStandby transitionToObserver`},
	{hdfspb.NamenodeProtocol, anyUser, `versionRequest`},
	{hdfspb.NamenodeProtocol, aSuperuser, `getBlockKeys isUpgradeFinalized getBlocks`},
	{hdfspb.OperatorProtocol, aSuperuser, `
		listNodes getNamenodes refreshHostLists listQuarantines listQuarantined releaseQuarantine releaseHold
		getSmallFiles evictSmallFiles allowSmallFiles takeSmallFiles
		listKept restoreKept purgeKept
		getRollCall endRollCall beginBackup readBackup endBackup
		getUsage sampleBlocks checkMoves getHints warmHints getLoad getVersions`},
	{hdfspb.DatanodeProtocol, aDatanode, `
		versionRequest sendHeartbeat blockReport bucketScheme hashReport bucketReport blockReceivedAndDeleted
		commitBlockSynchronization cacheReport errorReport reportBadBlocks registerDatanode`},
}

func TestWhoMayCall(t *testing.T) {
	s := newScene(t)
	listed := map[string][]string{}
	for _, row := range whoMayCall {
		listed[row.protocol] = slices.Compact(slices.Sorted(slices.Values(append(strings.Fields(row.methods), listed[row.protocol]...))))
	}
	if served := s.node.server.Methods(); !maps.EqualFunc(listed, served, slices.Equal) {
		t.Fatalf("the table lacks %v, and has %v that are not served", methodsNotIn(served, listed), methodsNotIn(listed, served))
	}

	s.checkRefusals(nil)
	s.Run("chmod /ann mode=755")
	s.checkRefusals(canReach)

	// The same requests pass those checks from the right callers, whatever else they then meet.
	// Those that need the lease come first, since the rest take it away.
	for _, leased := range []bool{true, false} {
		for _, row := range whoMayCall {
			if (row.who == leaseHolder) == leased {
				s.checkAdmitted(row.protocol, row.who, strings.Fields(row.methods))
			}
		}
	}
}

// checkRefusals calls every method, but for one circle's, as everyone who may not.
func (s *scene) checkRefusals(except *circle) {
	before := s.storedRows()
	for _, row := range whoMayCall {
		refusals := map[string]string{withoutCredentials: "AccessControlException: SIMPLE authentication is not enabled", "hdfs via bob": "AuthorizationException"}
		for _, who := range row.who.out {
			if row.who != except {
				refusals[who] = row.who.refusal
			}
		}
		for _, method := range strings.Fields(row.methods) {
			for who, want := range refusals {
				if got := s.try(who, row.protocol, method); !strings.HasPrefix(got, want) {
					s.t.Errorf("%s by %s gets %q, want %s", method, who, got, want)
				}
			}
			after := s.storedRows()
			for table := range after {
				if !slices.Equal(before[table], after[table]) {
					s.t.Errorf("refusals of %s have changed %s", method, table)
				}
			}
			before = after
		}
	}
}

func (s *scene) checkAdmitted(protocol string, circle *circle, methods []string) {
	for _, method := range methods {
		for _, who := range circle.in {
			got := s.try(who, protocol, method)
			if got != "" && (strings.HasPrefix(got, circle.refusal) || strings.HasPrefix(got, "AccessControl") || strings.HasPrefix(got, "Authorization")) {
				s.t.Errorf("%s by %s gets %s", method, who, got)
			}
		}
	}
}

func methodsNotIn(all, some map[string][]string) (rest []string) {
	for protocol, methods := range all {
		rest = append(rest, slices.DeleteFunc(slices.Clone(methods), func(m string) bool { return slices.Contains(some[protocol], m) })...)
	}
	return rest
}

// withoutCredentials claims to be the superuser.
const withoutCredentials = "anonymous"

// A scene is ann's files, and requests that are aimed at them.
type scene struct {
	*guarded
	// fields are what requests are made of, by the name or else the message type of a field.
	fields  map[string]protoreflect.Value
	clients map[[2]string]*hadooprpc.Client
}

func newScene(t *testing.T) *scene {
	s := &scene{clients: map[[2]string]*hadooprpc.Client{}}
	s.guarded = startGuarded(t, map[string]string{security.KeyAuthorization: "true", "dfs.storage.policy.satisfier.mode": "external", "herdfs.namenode.report.wait": "1"})
	s.Run(`
		register dn1
		mkdirs /ann mode=700
		chown /ann owner=ann
		touch /ann/closed as=ann mode=600
		create /ann/f as=ann mode=600 replication=1
		addblock /ann/f as=ann name=b -> b@0+0:dn1
	`)
	var file hdfspb.GetLocatedFileInfoResponse
	must(t, s.call("ann", hdfspb.ClientProtocol, "getLocatedFileInfo", &hdfspb.GetLocatedFileInfoRequest{Src: new("/ann/f")}, &file))
	block := file.GetFs().GetLocations().GetLastBlock()
	text, message := protoreflect.ValueOfString, func(m proto.Message) protoreflect.Value { return protoreflect.ValueOfMessage(m.ProtoReflect()) }
	s.fields = map[string]protoreflect.Value{
		"src": text("/ann/f"), "path": text("/ann/f"), "paths": text("/ann/f"), "filename": text("/ann/f"), "snapshot_root": text("/ann/f"),
		"trg": text("/ann/f"), "srcs": text("/ann/closed"), "dst": text("/ann/g"), "link": text("/ann/link"), "target": text("/"),
		"client_name": text("writer"), "holder": text("writer"), "client": text("writer"), "user": text("ann"), "datanode": text("dn1"),
		"policy_name": text("COLD"), "ec_policy_name": text("replication"), "username": text("ann"), "name": text("a"),
		"file_id": protoreflect.ValueOfUint64(file.GetFs().GetFileId()), "replication": protoreflect.ValueOfUint32(2),
		"perm": protoreflect.ValueOfUint32(0o600), "mode": protoreflect.ValueOfEnum(hdfspb.FsAction_READ.Number()),
		"CacheDirectiveInfo": message(new(hdfspb.CacheDirectiveInfo)),
		"namespace_quota":    protoreflect.ValueOfUint64(10),
		"XAttr":              message(&hdfspb.XAttr{Namespace: hdfspb.XAttr_USER.Enum(), Name: new("a")}),
		"Token":              message(s.tokenOf("ann")), "ExtendedBlock": message(block.GetB()), "LocatedBlock": message(block),
	}
	// Fetching a token is a change.
	for _, row := range whoMayCall {
		for _, who := range slices.Concat(row.who.in, row.who.out) {
			s.client(who)
		}
	}
	return s
}

// try makes a call, and returns its exception.
func (s *scene) try(who, protocol, method string) string {
	key := [2]string{who, protocol}
	if s.clients[key] == nil {
		options := hadooprpc.ClientOptions{User: securetest.Superuser, Protocol: protocol}
		if who != withoutCredentials {
			options = s.client(who).Namenode(protocol)
		}
		client, err := hadooprpc.Dial(s.t.Context(), s.node.Addr(), options)
		if err != nil {
			return thrown(err)
		}
		s.t.Cleanup(func() { client.Close() })
		s.clients[key] = client
	}
	if method == "getBatchedListing" {
		var resp hdfspb.GetBatchedListingResponse
		if err := s.clients[key].Call(s.t.Context(), method, s.request(method), &resp); err != nil || resp.Listings[0].Exception == nil {
			return thrown(err)
		}
		return thrown(&hadooprpc.Error{Class: resp.Listings[0].Exception.GetClassName(), Message: resp.Listings[0].Exception.GetMessage()})
	}
	return thrown(s.clients[key].Call(s.t.Context(), method, s.request(method), new(emptypb.Empty)))
}

// request returns one with the scene's fields, and whichever others are required.
func (s *scene) request(method string) proto.Message {
	irregular := map[string]string{"getHAServiceState": "HAServiceState", "getFsStats": "GetFsStatus", "versionRequest": "Version", "sendHeartbeat": "Heartbeat"}
	name := cmp.Or(irregular[method], strings.ToUpper(method[:1])+method[1:]) + "Request"
	for _, in := range []string{"herdfs.hdfs.", "herdfs.own."} {
		if kind, err := protoregistry.GlobalTypes.FindMessageByName(protoreflect.FullName(in + name)); err == nil {
			req := s.fill(kind.New()).Interface()
			if mkdirs, ok := req.(*hdfspb.MkdirsRequest); ok {
				mkdirs.Src = new("/ann/dir")
			}
			return req
		}
	}
	return new(emptypb.Empty)
}

func (s *scene) fill(m protoreflect.Message) protoreflect.Message {
	for i, fields := 0, m.Descriptor().Fields(); i < fields.Len(); i++ {
		field := fields.Get(i)
		value, known := s.fields[string(field.Name())]
		if field.Message() != nil {
			value, known = s.fields[string(field.Message().Name())]
		}
		switch {
		case known && field.IsList():
			m.Mutable(field).List().Append(value)
		case known:
			m.Set(field, value)
		case field.Cardinality() != protoreflect.Required && field.Name() != "create":
		case field.Message() != nil:
			s.fill(m.Mutable(field).Message())
		case field.Kind() == protoreflect.BytesKind:
			m.Set(field, protoreflect.ValueOfBytes([]byte{}))
		default:
			m.Set(field, field.Default())
		}
	}
	return m
}

// storedRows returns the tables, but for those that change with no call or with any.
func (s *scene) storedRows() map[string][]dal.Entry {
	restless := []string{"namenodes", "commit_markers", "ancestor_stamps", "retry_cache", "counters", "reserve", "spread", "block_checks", "file_checks", "report_permits"}
	tables := map[string][]dal.Entry{}
	for _, layout := range ndbschema.Layouts() {
		if !slices.Contains(restless, layout.Name) {
			results, err := s.opts.Store.Read(s.t.Context(), dal.Step{Range: dal.Range{Prefix: layout.Prefix(), Limit: 1000}})
			must(s.t, err)
			tables[layout.Name] = results[0].Entries
		}
	}
	return tables
}
