package namenode

import (
	"errors"
	"fmt"
	"math"
	"net/url"
	"path/filepath"
	"strings"
	"time"

	"herdfs/dal"
	"herdfs/internal/buckets"
	"herdfs/internal/config"
	"herdfs/internal/fair"
	"herdfs/internal/hdfspb"
	"herdfs/internal/ports"
	"herdfs/internal/security"
	"herdfs/internal/web"
	"herdfs/namenode/internal/access"
	"herdfs/namenode/internal/audit"
	"herdfs/namenode/internal/members"
	"herdfs/namenode/internal/namespace"
	"herdfs/namenode/internal/service"
	"herdfs/namenode/internal/storagepolicy"
	"herdfs/namenode/internal/topology"
	"herdfs/namenode/internal/webnames"
	"herdfs/ndbschema"
)

const (
	keyStore     = "herdfs.store"
	keyReserve   = "herdfs.store.reserve"
	keyCacheSize = "herdfs.store.cache.size"
)

// defaultReserve is small beside the least memory that NDB runs with.
const defaultReserve = 16 << 20

type settings struct {
	service.Settings
	store                string
	cacheSize            int64
	reserve, diskReserve int64
	batchSize            int
	clusterID            string
	nameservice          string
	siblings             []string // the cluster's other nameservices
	scheme               buckets.Spec
	rpcAddr, serviceAddr string
	host                 string // at which clients reach it, if the settings say
	maxFrame             int
	maxConnections       int
	fair                 fair.Options
	security             security.Settings
	principal            security.Service
	loginHost            string // for the principal's _HOST; empty means the machine's name
	audit                audit.Settings
	webhdfs              webnames.Settings
	web                  web.Settings
	// ignored are keys that are set, and that an operator may think are in force.
	ignored []string
}

// readSettings does not ask which namenode this is, or where, if it is for formatting.
func readSettings(opts Options, formatting bool) (s settings, err error) {
	conf, err := config.Load(opts.ConfDir, opts.Settings)
	if err != nil {
		return s, err
	}
	return settingsOf(conf, opts, formatting)
}

func settingsOf(conf *config.Config, opts Options, formatting bool) (s settings, err error) {
	r := conf.Reader()

	var self config.Self
	if formatting {
		self = r.Nameservice()
	} else {
		self = r.Namenode()
		s.rpcAddr, s.serviceAddr = self.Addrs()
		s.host, s.loginHost = self.Host(), self.RPCHost()
	}
	s.Zone = self.Zone()
	s.nameservice, s.siblings = self.Name(), self.Siblings()
	s.store = readStore(r, self)
	s.webhdfs = readWebHDFS(r, self)
	s.cacheSize = r.Size(keyCacheSize, 0, 0, math.MaxInt64)
	s.batchSize = r.Int("herdfs.store.batch.size", dal.DefaultBatchSize, 1, 4096)
	s.reserve = r.Size(keyReserve, defaultReserve, 0, 1<<30)
	s.diskReserve = r.Size("dfs.namenode.resource.du.reserved", 100<<20, 0, 1<<60)
	s.clusterID = readClusterID(r)
	s.maxFrame = r.Int("ipc.maximum.data.length", 128<<20, 1<<10, math.MaxInt32)
	s.maxConnections, s.fair = ports.NamenodeRPC.Bound(r.Int("ipc.server.max.connections", 0, 0, math.MaxInt32)), readFairness(r, s)

	s.Limits = readLimits(r)
	s.Defaults = readDefaults(r, s.Limits)
	secure := security.Read(r)
	s.security, s.principal = secure, security.OwnNamenode(r, self)
	if formatting {
		s.principal = secure.AnyNamenode(r, self)
	} else {
		secure.CheckServer(r, s.principal)
		s.web = web.ReadNamenode(r, secure, self, s.rpcAddr)
	}
	s.Users, s.Callers = readUsers(r, secure), security.ReadPolicy(r, secure)
	s.Features = readFeatures(r, s.Users)
	if policy := s.Features.DefaultPolicy; policy != nil {
		s.Defaults.PolicyId = new(uint32(policy.ID))
	}
	s.SatisfierAttempts, s.AutoBalance = readSatisfierAttempts(r), readAutoBalance(r, len(s.siblings) > 0)
	s.BatchedPaths = r.Int("dfs.batched.ls.limit", 100, 1, math.MaxInt32)
	s.Trash = readTrash(r, s.Defaults.GetTrashInterval())
	s.Admin, s.audit = readAdmin(r, conf, opts), readAudit(r, self)
	s.Admin.ReadQueue = func(r *config.Reader) fair.Options { return readFairness(r, s) }
	s.Upkeep = readUpkeep(r, opts, int64(s.Defaults.GetReplication()))
	s.SmallFiles = readSmallFiles(r, secure)
	s.Publicity = readPublicity(r, self, s)
	s.Quarantine = readQuarantine(r)
	s.Features.Retention, s.Undelete = readUndelete(r, s.Defaults)
	s.Topology = readTopology(r)
	s.Timeouts = readTimeouts(r)
	s.Tokens = readTokens(r, secure, s.Timeouts)
	s.Tokens.Blocks.Algorithm = s.SmallFiles.Handshake.Algorithm
	s.Defaults.EncryptDataTransfer = new(secure.EncryptTransfer)
	s.DeletionsPerHeartbeat = readDeletionLimit(r)
	s.ReportWait = r.Duration("herdfs.namenode.report.wait", 10*time.Second, time.Millisecond)
	s.Reports, s.scheme = readReports(r), readScheme(r)
	s.HardLeaseLimit = time.Second * time.Duration(r.Int("dfs.namenode.lease-hard-limit-sec", 1200, 1, math.MaxInt32))
	s.Heartbeats = readHeartbeats(r)
	s.DrainTime = r.Duration("herdfs.namenode.drain.time", 2*time.Second, time.Millisecond)
	s.WarmInterval = r.Duration("herdfs.namenode.warm.interval", 2*time.Second, time.Millisecond)
	s.RetryExpiry = time.Millisecond * time.Duration(r.Int("dfs.namenode.retrycache.expirytime.millis", 600_000, 100, math.MaxInt32))
	if !secure.Kerberos && r.Has(security.KeyRules) {
		s.ignored = append(s.ignored, security.KeyRules)
	}
	return s, r.Err()
}

// readStore defaults to a folder beside the one where Apache's namenode would
// keep its image.
func readStore(r *config.Reader, self config.Self) string {
	key := self.Key(keyStore)
	if key == keyReserve {
		r.Fail(key, fmt.Errorf("this is a size, so the nameservice %s needs another name", self.Name()))
	}
	if store := r.String(key, ""); store != "" {
		return store
	}
	key = self.Key("dfs.namenode.name.dir")
	dir, _, _ := strings.Cut(r.String(key, "file://${hadoop.tmp.dir}/dfs/name"), ",")
	dir = strings.TrimSpace(dir)
	if u, err := url.Parse(dir); err == nil && u.Scheme != "" {
		if u.Scheme != "file" || u.Host != "" || u.Path == "" {
			r.Fail(key, fmt.Errorf("%q is not a local directory; write file:///path", dir))
		}
		dir = u.Path
	}
	return filepath.Join(dir, "herdfs")
}

func readLimits(r *config.Reader) namespace.Limits {
	const keyMin = "dfs.namenode.replication.min"
	if r.Int(keyMin, 1, 1, math.MaxInt16) != 1 {
		r.Fail(keyMin, errors.New("HerdFS does not support a value other than 1 yet"))
	}
	return namespace.Limits{
		NameBytes:        r.Int("dfs.namenode.fs-limits.max-component-length", ndbschema.MaxName, 1, ndbschema.MaxName),
		DirectoryEntries: int64(r.Int("dfs.namenode.fs-limits.max-directory-items", 1<<20, 1, math.MaxInt32)),
		ListingPage:      r.Int("dfs.ls.limit", 1000, 1, 10_000),
		MaxReplication:   int64(r.Int("dfs.replication.max", 512, 1, math.MaxInt16)),
		MinBlockSize:     r.Size("dfs.namenode.fs-limits.min-block-size", 1<<20, 0, math.MaxInt64),
		BlocksPerFile:    int64(r.Int("dfs.namenode.fs-limits.max-blocks-per-file", 10_000, 1, math.MaxInt32)),
		XAttrsPerInode:   r.Int("dfs.namenode.fs-limits.max-xattrs-per-inode", 32, 0, namespace.MaxXAttrs),
		XAttrBytes:       r.Int("dfs.namenode.fs-limits.max-xattr-size", 16384, 1, ndbschema.MaxXAttrValue),
		InlineSubtree:    r.Int("herdfs.namenode.subtree.inline.limit", 1000, 0, 10_000),
	}
}

func readFeatures(r *config.Reader, users access.Policy) namespace.Features {
	const keyPolicy = "dfs.storage.default.policy"
	policy, err := storagepolicy.ByName(r.String(keyPolicy, "HOT"))
	if err != nil {
		r.Fail(keyPolicy, err)
	}
	return namespace.Features{
		Permissions:           users.Enforce,
		Supergroup:            users.Supergroup,
		Protection:            readProtection(r),
		ACLs:                  r.Bool("dfs.namenode.acls.enabled", true),
		ACLsOverrideUmask:     r.Bool("dfs.namenode.posix.acl.inheritance.enabled", true),
		XAttrs:                r.Bool("dfs.namenode.xattrs.enabled", true),
		TypeQuotas:            r.Bool("dfs.quota.by.storage.type.enabled", true),
		OwnersSetQuotas:       r.Bool("dfs.permissions.allow.owner.set.quota", false),
		StoragePolicies:       r.Bool("dfs.storage.policy.enabled", true),
		SuperusersSetPolicies: r.Bool("dfs.storage.policy.permissions.superuser-only", false),
		Satisfier:             readSatisfier(r),
		DefaultPolicy:         policy,
		AccessTimePrecision:   r.Duration("dfs.namenode.accesstime.precision", time.Hour, time.Millisecond),
	}
}

func readDefaults(r *config.Reader, limits namespace.Limits) *hdfspb.FsServerDefaults {
	const keyBlock, keyChecksum = "dfs.blocksize", "dfs.checksum.type"
	chunk := int64(r.Int("dfs.bytes-per-checksum", 512, 1, math.MaxInt32))
	blockSize := r.Size(keyBlock, 128<<20, max(1, limits.MinBlockSize), math.MaxInt64)
	if blockSize%chunk != 0 {
		r.Fail(keyBlock, fmt.Errorf("%d is not a multiple of dfs.bytes-per-checksum, %d", blockSize, chunk))
	}
	name := r.String(keyChecksum, "CRC32C")
	checksum, ok := hdfspb.ChecksumType_value["CHECKSUM_"+strings.ToUpper(name)]
	if !ok {
		r.Fail(keyChecksum, fmt.Errorf("%q is not CRC32C, CRC32 or NULL", name))
	}
	return &hdfspb.FsServerDefaults{
		BlockSize:        new(uint64(blockSize)),
		BytesPerChecksum: new(uint32(chunk)),
		ChecksumType:     new(hdfspb.ChecksumType(checksum)),
		WritePacketSize:  new(uint32(r.Int("dfs.client-write-packet-size", 64<<10, 1, math.MaxInt32))),
		Replication:      new(uint32(r.Int("dfs.replication", 3, 1, int(limits.MaxReplication)))),
		FileBufferSize:   new(uint32(r.Int("io.file.buffer.size", 4096, 1, math.MaxInt32))),
		TrashInterval:    new(uint64(r.Int("fs.trash.interval", 0, 0, math.MaxInt))),
		// Left unset, this would have clients use a key provider of their own.
		KeyProviderUri: new(""),
	}
}

func readTopology(r *config.Reader) (resolver topology.Resolver) {
	const (
		keyClass  = "net.topology.node.switch.mapping.impl"
		keyScript = "net.topology.script.file.name"
		keyTable  = "net.topology.table.file.name"
		byScript  = "org.apache.hadoop.net.ScriptBasedMapping"
		byTable   = "org.apache.hadoop.net.TableMapping"
	)
	var key string
	var err error
	switch class, script, table := r.String(keyClass, byScript), r.String(keyScript, ""), r.String(keyTable, ""); {
	case class != byScript && class != byTable:
		key, err = keyClass, fmt.Errorf("HerdFS cannot run the Java class %q; use %s or %s", class, keyScript, keyTable)
	case class == byScript && script != "":
		key = keyScript
		resolver, err = topology.NewScript(script)
	case table != "":
		key = keyTable
		resolver, err = topology.ReadTable(table)
	case class == byTable:
		key, err = keyClass, fmt.Errorf("it needs %s, which is not set", keyTable)
	default:
		resolver = topology.Table{}
	}
	if err != nil {
		r.Fail(key, err)
	}
	return resolver
}

// readInterval reads a time that a job waits, which cannot be none.
func readInterval(r *config.Reader, key string, def, unit time.Duration) time.Duration {
	d := r.Duration(key, def, unit)
	if d < time.Millisecond {
		r.Fail(key, errors.New("it must be at least 1ms"))
	}
	return d
}

func readHeartbeats(r *config.Reader) members.Timing {
	const keyInterval, keyTimeout = "herdfs.namenode.heartbeat.interval", "herdfs.namenode.heartbeat.timeout"
	timing := members.Timing{Interval: readInterval(r, keyInterval, 500*time.Millisecond, time.Millisecond)}
	if timing.Timeout = r.Duration(keyTimeout, 4*timing.Interval, time.Millisecond); timing.Timeout < 2*timing.Interval {
		r.Fail(keyTimeout, fmt.Errorf("%v is less than twice %s, %v", timing.Timeout, keyInterval, timing.Interval))
	}
	return timing
}
