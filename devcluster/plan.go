package devcluster

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"maps"
	"math"
	"net"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"strings"

	"herdfs/internal/config"
	"herdfs/internal/security"
	"herdfs/internal/web"
)

const (
	defaultDatanodes   = 3
	defaultReplication = 3
	// maxCount is a guard against a slip of the finger, not a measured limit.
	maxCount = 1000

	keyStore       = "herdfs.store"
	keyReplication = "dfs.replication"
	keyBlockSize   = "dfs.blocksize"
	keyRPCAddr     = "dfs.namenode.rpc-address"
	keyDrainTime   = "herdfs.namenode.drain.time"
	keyHostname    = "dfs.datanode.hostname"
	keyDataDirs    = "dfs.datanode.data.dir"
)

// A plan is [Options] checked, and turned into the servers' settings.
type plan struct {
	dir                *directory
	datanodes, volumes int
	zones              int
	rpcAddrs           []string    // for each namenode to bind
	http               []httpAddrs // likewise
	datanodeAddrs      []string    // four for each, or nil if they take free ports
	outside            mapping
	confDir            string
	settings           map[string]string // those that every server starts from
	client             map[string]string // those that clients must share
	security           map[string]string // likewise, for core-site.xml
	// namesHosts says that the datanodes' principals need a host's name, which no setting gives.
	namesHosts bool
}

func newPlan(dir *directory, opts Options) (*plan, error) {
	p := &plan{dir: dir, confDir: opts.ConfDir}
	var err error
	if p.datanodes, err = count(dir, "datanodes", opts.Datanodes, dir.datanodes, defaultDatanodes); err != nil {
		return nil, err
	}
	if p.zones, err = count(dir, "zones", opts.Zones, 0, 1); err != nil {
		return nil, err
	}
	if opts.Datanodes > 0 && opts.Datanodes < p.zones {
		return nil, fmt.Errorf("%d zones need a datanode each, and there would be only %d", p.zones, opts.Datanodes)
	}
	p.datanodes = max(p.datanodes, p.zones)
	if p.volumes, err = count(dir, "volumes a datanode", opts.Volumes, dir.volumes, 1); err != nil {
		return nil, err
	}
	// A user who has exported HADOOP_CONF_DIR for clients has not asked for the
	// last run's output to be this run's input. It may not even exist yet.
	if abs, err := filepath.Abs(opts.ConfDir); err == nil && abs == dir.confDir() {
		p.confDir = ""
	}

	namenodes, err := count(dir, "namenodes", opts.Namenodes, 0, 1)
	if err != nil {
		return nil, err
	}
	rpcAddr := cmp.Or(opts.RPCAddr, "127.0.0.1:0")
	host, port, err := net.SplitHostPort(rpcAddr)
	if err != nil || host == "" {
		return nil, fmt.Errorf("RPC address %q: want host:port", rpcAddr)
	}
	if p.rpcAddrs, err = consecutiveAddrs(host, port, namenodes); err != nil {
		return nil, fmt.Errorf("RPC address %q: %w", rpcAddr, err)
	}
	placement := placementSettings(rpcAddr, net.JoinHostPort(host, "0"))
	for _, key := range advertisingKeys {
		placement[key] = ""
	}
	if err := refuseAny(opts.Settings, placement); err != nil {
		return nil, err
	}
	if _, set := opts.Settings[config.KeyZone]; set && p.zones > 1 {
		return nil, fmt.Errorf("%s: a development cluster of several zones names them itself", config.KeyZone)
	}
	p.settings = make(map[string]string)
	maps.Copy(p.settings, opts.Settings)
	maps.Copy(p.settings, placement)
	p.settings[keyStore] = cmp.Or(opts.Store, opts.Settings[keyStore], dir.storeDir())
	// The namenodes stop together, so there is nowhere to send their clients.
	p.settings[keyDrainTime] = "0"

	conf, err := config.Load(p.confDir, p.settings)
	if err != nil {
		return nil, err
	}
	r := conf.Reader()
	replication := strconv.Itoa(r.Int(keyReplication, min(defaultReplication, p.datanodes), 1, math.MaxInt16))
	p.settings[keyReplication] = replication
	p.client = map[string]string{keyReplication: replication}
	if r.Has(keyBlockSize) {
		p.client[keyBlockSize] = strconv.FormatInt(r.Size(keyBlockSize, 0, 1, math.MaxInt64), 10)
	}
	if err := p.planHTTP(r, opts, host); err != nil {
		return nil, err
	}
	if err := p.planAddresses(r, opts); err != nil {
		return nil, err
	}
	p.security = security.ClientSettings(r)
	secure := security.Read(r)
	if secure.KerberosConf != "" {
		p.security[security.KeyKerberosConf] = secure.KerberosConf
	}
	p.namesHosts = secure.Kerberos && !r.Has(keyHostname) && p.settings[keyHostname] == ""
	return p, r.Err()
}

// nameHosts gives the datanodes the name of the address that they listen on. Their principals
// would otherwise have the machine's, which on loopback is not where they are.
func (p *plan) nameHosts(ctx context.Context) {
	if p.namesHosts {
		host, _, _ := net.SplitHostPort(p.rpcAddrs[0])
		p.settings[keyHostname] = security.HostName(ctx, net.DefaultResolver, host)
	}
}

// count settles how many of something to run.
func count(dir *directory, what string, asked, held, def int) (int, error) {
	switch {
	case asked < 0 || asked > maxCount:
		return 0, fmt.Errorf("%d %s: want 1 to %d", asked, what, maxCount)
	case asked > 0 && asked < held:
		return 0, fmt.Errorf("%s holds %d %s; running %d would hide the blocks on the others", dir.path, held, what, asked)
	}
	return cmp.Or(asked, held, def), nil
}

// consecutiveAddrs returns n addresses from port up, or each with port 0.
func consecutiveAddrs(host, port string, n int) ([]string, error) {
	first, err := strconv.ParseUint(port, 10, 16)
	if err != nil {
		return nil, fmt.Errorf("want a port from 0 to %d", math.MaxUint16)
	}
	step := min(1, int(first))
	if int(first)+step*(n-1) > math.MaxUint16 {
		return nil, fmt.Errorf("too few ports follow it for %d namenodes", n)
	}
	addrs := make([]string, n)
	for i := range addrs {
		addrs[i] = net.JoinHostPort(host, strconv.Itoa(int(first)+step*i))
	}
	return addrs, nil
}

// placementSettings returns every setting that says where a server listens,
// whom it calls or where it keeps blocks. An empty value unsets its key.
func placementSettings(rpcAddr, datanodeAddr string) map[string]string {
	return map[string]string{
		keyRPCAddr:                        rpcAddr,
		keyDataDirs:                       "",
		"dfs.datanode.address":            datanodeAddr,
		"dfs.datanode.ipc.address":        datanodeAddr,
		"dfs.datanode.http.address":       datanodeAddr,
		"fs.defaultFS":                    "",
		"dfs.nameservices":                "",
		"dfs.internal.nameservices":       "",
		"dfs.nameservice.id":              "",
		"dfs.ha.namenodes":                "",
		"dfs.ha.namenode.id":              "",
		"dfs.namenode.name.dir":           "",
		"dfs.namenode.rpc-bind-host":      "",
		"dfs.namenode.servicerpc-address": "",
	}
}

// refuseAny fails if settings has a key of reserved, under any spelling.
func refuseAny(settings, reserved map[string]string) error {
	conf, err := config.Load("", settings)
	if err != nil {
		return err
	}
	r := conf.Reader()
	for _, key := range slices.Sorted(maps.Keys(reserved)) {
		if r.Has(key) {
			r.Fail(key, errors.New("a development cluster chooses its own addresses and directories"))
		}
	}
	return r.Err()
}

func (p *plan) namenodeName(i int) string {
	if len(p.rpcAddrs) == 1 {
		return "namenode"
	}
	return "namenode" + strconv.Itoa(i+1)
}

// serverSettings returns those that the ith namenode or datanode starts from.
func (p *plan) serverSettings(i int) map[string]string {
	settings := maps.Clone(p.settings)
	if p.zones > 1 {
		settings[config.KeyZone] = "zone" + strconv.Itoa(i%p.zones+1)
	}
	return settings
}

func (p *plan) namenodeSettings(i int) map[string]string {
	settings := p.serverSettings(i)
	settings[keyRPCAddr] = p.rpcAddrs[i]
	settings[web.KeyNamenodeHTTP], settings[web.KeyNamenodeHTTPS] = p.http[i].plain, p.http[i].secure
	p.advertiseNamenode(i, settings)
	return settings
}

func nameservice(namenodeAddrs []string) config.Nameservice {
	return config.Nameservice{ID: config.DefaultNameservice, Addrs: namenodeAddrs}
}

func (p *plan) datanodeSettings(i int, namenodeAddrs []string) map[string]string {
	volumes := make([]string, p.volumes)
	for v := range volumes {
		volumes[v] = p.dir.volumeDir(i, v)
	}
	settings := p.serverSettings(i)
	maps.Copy(settings, nameservice(namenodeAddrs).DatanodeSettings())
	p.placeDatanode(i, settings)
	settings[keyDataDirs] = strings.Join(volumes, ",")
	return settings
}

func (p *plan) writeClientConf(namenodeAddrs []string) error {
	dir := p.dir.confDir()
	if err := os.MkdirAll(dir, 0o755); err != nil {
		return err
	}
	core := map[string]string{"fs.defaultFS": "hdfs://" + namenodeAddrs[0]}
	if len(namenodeAddrs) > 1 {
		core = nameservice(namenodeAddrs).ClientSettings(config.ConfiguredFailover)
	}
	maps.Copy(core, p.security)
	return errors.Join(
		config.WriteFile(filepath.Join(dir, config.CoreSite), core),
		config.WriteFile(filepath.Join(dir, config.HDFSSite), p.client),
	)
}
