package datanode

import (
	"cmp"
	"errors"
	"fmt"
	"math"
	"strings"
	"time"

	"herdfs/datanode/internal/dataserver"
	"herdfs/datanode/internal/replicas"
	"herdfs/datanode/internal/reporting"
	"herdfs/datanode/internal/scanners"
	"herdfs/datanode/internal/volume"
	"herdfs/datanode/internal/webdata"
	"herdfs/internal/blockserver"
	"herdfs/internal/config"
	"herdfs/internal/handshake"
	"herdfs/internal/ports"
	"herdfs/internal/security"
	"herdfs/internal/tokens"
	"herdfs/internal/web"
)

const (
	keyDataDir              = "dfs.datanode.data.dir"
	keyReserved             = "dfs.datanode.du.reserved"
	keyTransferAddr         = "dfs.datanode.address"
	keyReplicationBandwidth = "dfs.datanode.data.transfer.bandwidthPerSec"
	keyIPCAddr              = "dfs.datanode.ipc.address"
)

// settings is a datanode's configuration. Its options hold only what can be
// configured; Start wires in the rest.
type settings struct {
	conf *config.Config

	transferAddr   string
	ipcAddr        string
	ipcConnections int
	hostname       string
	advertised     advertised
	socket         socketSettings
	nameservices   []config.Nameservice

	security  security.Settings
	policy    security.Policy
	keys      tokens.KeyringOptions
	store     replicas.Options
	transfer  dataserver.Options
	reporting reporting.Options
	scanners  scanners.Options
	web       web.Settings
	webhdfs   webdata.Settings
}

func readSettings(dir string, overrides map[string]string) (settings, error) {
	conf, err := config.Load(dir, overrides)
	if err != nil {
		return settings{}, err
	}
	return settingsOf(conf)
}

func settingsOf(conf *config.Config) (settings, error) {
	r := conf.Reader()
	locations := readLocations(r)
	connections := r.Int(dataserver.KeyMaxConnections, 0, 0, math.MaxInt32)
	s := settings{
		conf:           conf,
		transferAddr:   r.Addr(keyTransferAddr, "0.0.0.0:9866"),
		ipcAddr:        r.Addr(keyIPCAddr, "0.0.0.0:9867"),
		ipcConnections: ports.DatanodeIPC.Bound(r.Int("ipc.server.max.connections", 0, 0, math.MaxInt32)),
		hostname:       r.String("dfs.datanode.hostname", ""),
		nameservices:   r.Namenodes(),
		store: replicas.Options{
			Locations:         locations,
			FailuresTolerated: readTolerance(r, len(locations)),
			SyncOnClose:       r.Bool("dfs.datanode.synconclose", false),
		},
		transfer: dataserver.Options{
			Limits:         blockserver.ReadLimits(r),
			MaxConnections: ports.DataTransfer.Bound(connections),
			UseHostnames:   r.Bool("dfs.datanode.use.datanode.hostname", false),

			MaxLocalConnections: ports.LocalSocket.Bound(connections),
			ShortCircuit:        r.Bool(dataserver.KeyShortCircuit, false),
			SmallFileLimit:      config.SmallFileLimit(r),

			ReplicationBandwidth: readReplicationBandwidth(r),
			ReadBandwidth:        r.Size("dfs.datanode.data.read.bandwidthPerSec", 0, 0, math.MaxInt64),
			MoveBandwidth:        r.Size("dfs.datanode.balance.bandwidthPerSec", 100<<20, 0, math.MaxInt64),
			MaxMoves:             r.Int(dataserver.KeyMaxMoves, 100, 1, math.MaxInt32),
		},
		reporting: reporting.Options{
			Zone:               r.Zone(),
			HeartbeatInterval:  readInterval(r, "dfs.heartbeat.interval", 3*time.Second, time.Second),
			FullReportInterval: readInterval(r, "dfs.blockreport.intervalMsec", 6*time.Hour, time.Millisecond),
			SplitThreshold:     r.Int("dfs.blockreport.split.threshold", 1_000_000, 0, math.MaxInt),
		},
		scanners: readScanners(r),
	}
	s.socket = readSocket(r, s.transfer.ShortCircuit)
	s.security = security.Read(r)
	s.security.CheckServer(r, s.security.Datanode)
	s.policy = security.ReadPolicy(r, s.security)
	s.web = web.ReadDatanode(r, s.security, s.transferAddr)
	s.webhdfs = readWebHDFS(r, s.security)
	s.transfer.Handshake = handshake.ReadServer(r, s.security)
	if err := s.transfer.Handshake.CheckDatanode(s.transferAddr); err != nil {
		r.Fail(keyTransferAddr, err)
	}
	s.advertised = readAdvertised(r, s.transfer.Handshake, s.transferAddr)
	s.reporting.AdvertisedIP, s.reporting.Encrypts = s.advertised.ip, s.security.EncryptTransfer
	s.keys = tokens.KeyringOptions{Protobuf: r.Bool("dfs.block.access.token.protobuf.enable", false), Algorithm: s.transfer.Handshake.Algorithm}
	return s, r.Err()
}

func readReplicationBandwidth(r *config.Reader) int64 {
	return r.Size(keyReplicationBandwidth, 0, 0, math.MaxInt64)
}

func readLocations(r *config.Reader) []volume.Location {
	entries := r.Strings(keyDataDir)
	if len(entries) == 0 {
		entries = []string{r.String(keyDataDir, "file://${hadoop.tmp.dir}/dfs/data")}
	}
	reserved := r.Size(keyReserved, 0, 0, math.MaxInt64)
	limit := r.Size("herdfs.datanode.volume.capacity", 0, 0, math.MaxInt64)
	var locations []volume.Location
	seen := map[string]bool{}
	for _, entry := range entries {
		loc, err := volume.ParseLocation(entry)
		if err != nil {
			r.Fail(keyDataDir, err)
		} else if seen[loc.Dir] {
			r.Fail(keyDataDir, fmt.Errorf("%q is listed twice", loc.Dir))
		}
		seen[loc.Dir] = true
		loc.Reserved = r.Size(keyReserved+"."+strings.ToLower(loc.Type.String()), reserved, 0, math.MaxInt64)
		loc.Limit = limit
		locations = append(locations, loc)
	}
	return locations
}

// readScanners follows Hadoop in which values turn a scanner or its limit off.
func readScanners(r *config.Reader) scanners.Options {
	const threeWeeks = 21 * 24 * time.Hour
	opts := scanners.Options{
		DirectoryInterval: max(r.Duration("dfs.datanode.directoryscan.interval", 6*time.Hour, time.Second), 0),
		ChecksumPeriod:    cmp.Or(r.Duration("dfs.datanode.scan.period.hours", threeWeeks, time.Hour), threeWeeks),
		ChecksumRate:      r.Size("dfs.block.scanner.volume.bytes.per.second", 1<<20, math.MinInt64, math.MaxInt64),
	}
	if opts.ChecksumPeriod < 0 || opts.ChecksumRate <= 0 {
		opts.ChecksumPeriod, opts.ChecksumRate = 0, max(opts.ChecksumRate, 0)
	}
	if duty := r.Duration("dfs.datanode.directoryscan.throttle.limit.ms.per.sec", 0, time.Millisecond); 0 < duty && duty < time.Second {
		opts.DirectoryDuty = duty
	}
	return opts
}

// readTolerance takes -1, as Hadoop does, for all the volumes but one.
func readTolerance(r *config.Reader, volumes int) int {
	if n := r.Int("dfs.datanode.failed.volumes.tolerated", 0, -1, volumes-1); n >= 0 {
		return n
	}
	return volumes - 1
}

func readInterval(r *config.Reader, key string, def, unit time.Duration) time.Duration {
	d := r.Duration(key, def, unit)
	if d <= 0 {
		r.Fail(key, errors.New("must be positive"))
	}
	return d
}
