package systems

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"net/netip"
	"path/filepath"
	"strings"

	"herdfs/internal/hadooptest"
)

// A Datanode is a running process, which must be stopped. It may not have registered yet.
type Datanode struct {
	*hadooptest.Daemon
	volume string
}

// StartApacheDatanode starts Apache's datanode, with one volume.
func (l *Launcher) StartApacheDatanode(ctx context.Context, name string, namenode *Namenode) (*Datanode, error) {
	return l.StartApacheDatanodeWith(ctx, name, namenode, nil)
}

// StartApacheDatanodeWith is [Launcher.StartApacheDatanode] with some settings below the flags'.
func (l *Launcher) StartApacheDatanodeWith(ctx context.Context, name string, namenode *Namenode, settings Settings) (_ *Datanode, err error) {
	dir := filepath.Join(l.Dir, name)
	d := &Datanode{volume: filepath.Join(dir, "data")}
	opts := hadooptest.Options{Dir: dir, Settings: merge(settings, l.apache), JVMFlags: l.JVMFlags("1g")}
	if d.Daemon, err = hadooptest.StartDatanode(ctx, namenode.Addr, opts); err != nil {
		return nil, err
	}
	return d, nil
}

// StartHerdFSDatanode starts a datanode with one volume, and some settings above the flags'.
func (l *Launcher) StartHerdFSDatanode(ctx context.Context, name string, namenodes Namenodes, settings Settings) (*Datanode, error) {
	return l.StartHerdFSDatanodeWith(ctx, name, merge(settings, namenodes.settings()))
}

// StartHerdFSDatanodeWith is [Launcher.StartHerdFSDatanode] for settings that name the namenodes.
func (l *Launcher) StartHerdFSDatanodeWith(ctx context.Context, name string, settings Settings) (*Datanode, error) {
	addr, err := l.machine.freeAddr(ctx)
	if err != nil {
		return nil, err
	}
	d := &Datanode{volume: filepath.Join(l.Dir, name)}
	cmd := l.command(context.WithoutCancel(ctx), merge(l.herdfs, Settings{"dfs.datanode.hostname": addr.Addr().String()}, settings, Settings{
		"dfs.datanode.address":     addr.String(),
		"dfs.datanode.ipc.address": netip.AddrPortFrom(addr.Addr(), 0).String(),
		"dfs.datanode.data.dir":    d.volume,
	}), "datanode")
	if d.Daemon, err = l.machine.start(ctx, l.profiled(cmd, name), addr, filepath.Join(l.Dir, name+".log")); err != nil {
		return nil, err
	}
	return d, nil
}

// Volume returns the directory of the datanode's one volume.
func (d *Datanode) Volume() string { return d.volume }

// Replicas counts the block files on the datanode's volume.
func (d *Datanode) Replicas() (n int, _ error) {
	err := filepath.WalkDir(d.volume, func(_ string, entry fs.DirEntry, err error) error {
		if errors.Is(err, fs.ErrNotExist) {
			return nil // a directory that has just been emptied
		}
		if err == nil && strings.HasPrefix(entry.Name(), "blk_") && filepath.Ext(entry.Name()) == "" {
			n++
		}
		return err
	})
	if err != nil {
		return 0, fmt.Errorf("count replicas: %w", err)
	}
	return n, nil
}
