// Package systems starts the servers that the benchmarks measure, each as a
// process of its own, on loopback or in a private network.
package systems

import (
	"context"
	"errors"
	"flag"
	"fmt"
	"maps"
	"os"
	"os/exec"
	"path/filepath"
	"strconv"
	"strings"

	"herdfs/bench/internal/load"
	"herdfs/internal/child"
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

// A Launcher starts servers as its flags say.
type Launcher struct {
	// Dir is for the servers' files.
	Dir string
	// EagerJIT has JVMs compile a method after a quarter of the usual calls. Code that runs
	// only a hundred times a second would otherwise take many minutes to reach full speed.
	EagerJIT bool
	// NativeLibrary, if set, is the folder in which JVMs find Hadoop's.
	NativeLibrary string

	binary, profiles string
	herdfs, apache   Settings
	machine          machine
}

const (
	preTouch = "-XX:+AlwaysPreTouch"
	// HugePages gives a JVM's heap what the embedded store asks for its caches.
	HugePages = "-XX:+UseTransparentHugePages"
)

// JVMFlags tune a JVM for throughput, with a heap such as "4g".
func (l *Launcher) JVMFlags(heap string) []string {
	flags := []string{"-Xms" + heap, "-Xmx" + heap, preTouch, "-XX:+UseParallelGC", "-XX:-UseDynamicNumberOfCompilerThreads"}
	if l.EagerJIT {
		flags = append(flags, "-XX:CompileThresholdScaling=0.25")
	}
	if l.NativeLibrary != "" {
		flags = append(flags, "-Djava.library.path="+l.NativeLibrary)
	}
	return flags
}

// HerdFSFlags defines the flags for HerdFS.
func (l *Launcher) HerdFSFlags(flags *flag.FlagSet) {
	flags.StringVar(&l.binary, "herdfs", filepath.Join(hadooptest.Root(), "bin", "herdfs"), "the herdfs `binary`")
	flags.StringVar(&l.profiles, "profiles", "", "a `directory` for a CPU profile of each HerdFS server's whole life")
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
		JVMFlags:   append(l.JVMFlags("4g"), HugePages),
	})
	if err != nil {
		return nil, err
	}
	return &Namenode{Daemon: daemon, name: name}, nil
}

// StartHerdFS starts a namenode on a store, with some settings above the flags'.
func (l *Launcher) StartHerdFS(ctx context.Context, name string, store *Store, settings Settings) (*Namenode, error) {
	addr, err := l.machine.freeAddr(ctx)
	if err != nil {
		return nil, err
	}
	settings = merge(l.herdfs, settings, Settings{"dfs.namenode.rpc-address": addr.String()})
	cmd := l.profiled(l.command(context.WithoutCancel(ctx), settings, "namenode", "--store", store.location), name)
	n := &Namenode{name: name, machine: l.machine, databases: store.processes, logFile: filepath.Join(l.Dir, name+".log")}
	if n.Daemon, err = l.machine.start(ctx, cmd, addr, n.logFile); err != nil {
		return nil, err
	}
	return n, nil
}

func (l *Launcher) format(ctx context.Context, store *Store, settings Settings) error {
	return l.RunHerdFS(ctx, settings, "format", "--store", store.location)
}

// RunHerdFS runs a command of herdfs to its end, with some settings above the flags'.
func (l *Launcher) RunHerdFS(ctx context.Context, settings Settings, command string, args ...string) error {
	return l.machine.do(func() error {
		return finish(command, l.command(ctx, merge(l.herdfs, settings), append([]string{command}, args...)...))
	})
}

// RunApache runs one of Hadoop's tools to its end, with some settings below the flags'.
func (l *Launcher) RunApache(ctx context.Context, settings Settings, class string, args ...string) error {
	conf, err := os.MkdirTemp(l.Dir, "conf")
	if err != nil {
		return err
	}
	if err := hadooptest.WriteSite(filepath.Join(conf, "hdfs-site.xml"), merge(settings, l.apache)); err != nil {
		return err
	}
	// With metrics on, Hadoop 3.4.2's balancer fails in its second iteration, by registering them again.
	cmd, err := hadooptest.Java(ctx, "hadoop", conf, append([]string{"-Dhadoop.metrics.init.mode=standby", class}, args...)...)
	if err != nil {
		return err
	}
	return finish(class, cmd)
}

func finish(name string, cmd *exec.Cmd) error {
	child.DieWithParent(cmd)
	if out, err := cmd.CombinedOutput(); err != nil {
		return fmt.Errorf("%s: %w\n%s", name, err, out)
	}
	return nil
}

func (l *Launcher) command(ctx context.Context, settings Settings, args ...string) *exec.Cmd {
	// An empty --conf keeps out whatever $HADOOP_CONF_DIR names.
	args = append(args, "--conf=")
	for key, value := range settings {
		args = append(args, "-D", key+"="+value)
	}
	return exec.CommandContext(ctx, l.binary, args...)
}

// profiled makes a server write a CPU profile, if the flags ask for one.
func (l *Launcher) profiled(cmd *exec.Cmd, name string) *exec.Cmd {
	if l.profiles != "" {
		cmd.Args = append(cmd.Args, "--cpu-profile", filepath.Join(l.profiles, name+".prof"))
	}
	return cmd
}
