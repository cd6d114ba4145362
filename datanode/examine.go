package datanode

import (
	"context"
	"fmt"
	"io"

	"herdfs/datanode/internal/replicas"
	"herdfs/datanode/internal/volume"
	"herdfs/internal/config"
	"herdfs/internal/disk"
	"herdfs/internal/doctor"
	"herdfs/internal/hdfspb"
)

// Examine is for herdfs doctor. It checks what [Start] would need, and changes nothing.
func Examine(ctx context.Context, opts Options, e *doctor.Exam) {
	s, err := readSettings(opts.ConfDir, opts.Settings)
	if !e.Read(err) {
		return
	}
	e.Policy(ctx, s.policy)
	credentials := e.Server(ctx, s.security, s.security.Datanode, s.hostname)
	e.Name(ctx, s.hostname, s.security.Kerberos)
	clusterID, running := examineVolumes(s.store.Locations, e)
	e.Port(ctx, keyTransferAddr, s.transferAddr, running)
	e.Port(ctx, keyIPCAddr, s.ipcAddr, running)
	s.socket.examine(e, s.advertised.transfer.Of(s.transferAddr), opts.trustedDir, running)
	e.HTTP(ctx, s.web, s.security, s.security.Datanode, s.hostname, running)

	for _, service := range s.nameservices {
		if e.Hosts(ctx, service.Addrs, s.security.Kerberos); credentials == nil {
			continue
		}
		answers := e.Ask(ctx, service.Addrs, credentials.Namenode(hdfspb.DatanodeProtocol))
		e.Namenodes(answers, true)
		var serving []string
		for _, a := range answers {
			if a.Err != nil {
				continue
			}
			if serving = append(serving, a.Addr); clusterID != "" && a.ClusterID != clusterID {
				e.Fail(doctor.Namenode, fmt.Errorf("%s is of the cluster %s, but the data directories are of %s", a.Addr, a.ClusterID, clusterID),
					"point the datanode at its own cluster; or if that is gone for good, give it empty directories")
			}
		}
		e.Encryption(ctx, credentials, serving)
	}
}

// TrySettings is for herdfs migrate check, which watches it read what [Start] would.
func TrySettings(conf *config.Config) { _, _ = settingsOf(conf) }

// examineVolumes returns the cluster that the directories belong to, if any, and whether a datanode has them.
func examineVolumes(locations []volume.Location, e *doctor.Exam) (clusterID string, running bool) {
	var sound []volume.Location
	for _, loc := range locations {
		if !e.Dir(loc.Dir) {
			continue
		}
		running = e.Locked(loc.LockFile()) || running
		v, err := volume.Open(unlocked{}, loc)
		if e.Fail(doctor.Directory, err, "correct that, or take the directory out of "+keyDataDir) {
			continue
		}
		if sound = append(sound, loc); v.ClusterID != "" {
			clusterID = v.ClusterID
		}
	}
	if len(sound) > 1 {
		_, err := replicas.Open(replicas.Options{Locations: sound, FS: unlocked{}, Log: e.Log, Now: e.Host.Now})
		e.Fail(doctor.Directory, err, "take the one that does not belong out of "+keyDataDir)
	}
	return clusterID, running
}

// unlocked is a disk on which opening a volume that exists writes nothing, and leaves nothing to close.
type unlocked struct{ disk.Real }

func (unlocked) Lock(string) (io.Closer, error) { return io.NopCloser(nil), nil }
