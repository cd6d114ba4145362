// Package systems starts the servers that the benchmarks measure, each as a
// process of its own on loopback.
package systems

import (
	"context"
	"errors"
	"flag"
	"fmt"
	"maps"
	"os/exec"
	"path/filepath"
	"strconv"
	"strings"

	"herdfs/bench/internal/load"
	"herdfs/internal/hadooptest"
)

// The names of the systems.
const (
	Apache   = "apache"
	Embedded = "embedded"
	OnMySQL  = "mysql"
)

// ApacheWarmups is the JVM's number of warm-up passes, where Go gets one. Its
// compiler needs them when it shares the cores with a full load.
const ApacheWarmups = 4

var apacheJVMFlags = []string{"-Xms4g", "-Xmx4g", "-XX:+AlwaysPreTouch", "-XX:+UseParallelGC"}

// Settings are Hadoop's keys and their values.
type Settings map[string]string

// merge lays some settings over those that spare every system from asking the
// operating system for the groups of a user that it does not know.
func merge(layers ...Settings) Settings {
	merged := Settings{"hadoop.user.group.static.mapping.overrides": load.Owner + "=" + load.Owner}
	for _, layer := range layers {
		maps.Copy(merged, layer)
	}
	return merged
}

// A Launcher starts namenodes as its flags say.
type Launcher struct {
	// Dir is for the servers' files.
	Dir string

	binary, profiles string
	herdfs, apache   Settings
}

// HerdFSFlags defines the flags for HerdFS.
func (l *Launcher) HerdFSFlags(flags *flag.FlagSet) {
	flags.StringVar(&l.binary, "herdfs", filepath.Join(hadooptest.Root(), "bin", "herdfs"), "the herdfs `binary`")
	flags.StringVar(&l.profiles, "profiles", "", "a `directory` for a CPU profile of each HerdFS namenode's whole life")
	l.herdfs = settingsFlag(flags, "D", "HerdFS")
}

// ApacheFlags defines the flags for Apache HDFS.
func (l *Launcher) ApacheFlags(flags *flag.FlagSet) {
	l.apache = settingsFlag(flags, "apache-D", "Apache HDFS")
}

func settingsFlag(flags *flag.FlagSet, flagName, system string) Settings {
	settings := Settings{}
	flags.Func(flagName, "a `key=value` setting for "+system+"; may be repeated", func(setting string) error {
		key, value, ok := strings.Cut(setting, "=")
		if !ok {
			return errors.New("want key=value")
		}
		settings[key] = value
		return nil
	})
	return settings
}

// StartApache starts Apache's namenode, newly formatted, with a handler for each
// of so many clients.
func (l *Launcher) StartApache(ctx context.Context, name string, clients int) (*Namenode, error) {
	return l.StartApacheOn(ctx, name, Settings{"dfs.namenode.handler.count": strconv.Itoa(clients)}, nil)
}

// StartApacheOn starts Apache's namenode on the fsimage that writeImage makes, if that is set.
func (l *Launcher) StartApacheOn(ctx context.Context, name string, settings Settings, writeImage func(file string) error) (*Namenode, error) {
	daemon, err := hadooptest.StartNamenode(ctx, hadooptest.Options{
		Dir:        filepath.Join(l.Dir, name),
		Settings:   merge(settings, l.apache),
		WriteImage: writeImage,
		JVMFlags:   apacheJVMFlags,
	})
	if err != nil {
		return nil, err
	}
	return &Namenode{Daemon: daemon, name: name}, nil
}

// StartHerdFS starts a namenode on a store, with some settings above the flags'.
func (l *Launcher) StartHerdFS(ctx context.Context, name string, store *Store, settings Settings) (*Namenode, error) {
	addr, err := hadooptest.FreeAddr(ctx)
	if err != nil {
		return nil, err
	}
	cmd := l.command(context.WithoutCancel(ctx), "namenode", store, merge(l.herdfs, settings, Settings{"dfs.namenode.rpc-address": addr}))
	if l.profiles != "" {
		cmd.Args = append(cmd.Args, "--cpu-profile", filepath.Join(l.profiles, name+".prof"))
	}
	n := &Namenode{name: name, databases: store.processes, logFile: filepath.Join(l.Dir, name+".log")}
	if n.Daemon, err = hadooptest.StartDaemon(ctx, cmd, addr, n.logFile); err != nil {
		return nil, err
	}
	return n, nil
}

func (l *Launcher) format(ctx context.Context, store *Store, settings Settings) error {
	if out, err := l.command(ctx, "format", store, merge(l.herdfs, settings)).CombinedOutput(); err != nil {
		return fmt.Errorf("format: %w\n%s", err, out)
	}
	return nil
}

func (l *Launcher) command(ctx context.Context, verb string, store *Store, settings Settings) *exec.Cmd {
	// An empty --conf keeps out whatever $HADOOP_CONF_DIR names.
	args := []string{verb, "--conf=", "--store", store.location}
	for key, value := range settings {
		args = append(args, "-D", key+"="+value)
	}
	return exec.CommandContext(ctx, l.binary, args...)
}
