package main

import (
	"context"
	"errors"
	"fmt"
	"os"
	"runtime"
	"runtime/pprof"

	"github.com/sirupsen/logrus"
	"github.com/spf13/cobra"
	"github.com/spf13/pflag"

	"herdfs/internal/config"
	"herdfs/internal/heap"
	"herdfs/internal/logging"
)

const (
	envConfDir = "HADOOP_CONF_DIR"
	envUser    = "HADOOP_USER_NAME"
	keyStore   = "herdfs.store"
)

// A setup is what the flags that every server has come to.
type setup struct {
	confDir  string
	settings map[string]string
	log      *logrus.Logger
}

// setupOf reads the flags of [addConfFlags] and [addSettingFlag].
func setupOf(cmd *cobra.Command) (s setup, err error) {
	flags := cmd.Flags()
	s.confDir = flags.Lookup("conf").Value.String()
	if s.settings, err = config.ParseOverrides(flags.Lookup("define").Value.(pflag.SliceValue).GetSlice()); err != nil {
		return s, err
	}
	if err := applySettingFlags(flags, s.settings); err != nil {
		return s, err
	}
	s.log, err = newLog(s.confDir, s.settings)
	return s, err
}

// serverCommand completes cmd with the flags that every server has, and makes
// it call run.
func serverCommand(cmd *cobra.Command, run func(context.Context, setup) error) *cobra.Command {
	flags := cmd.Flags()
	addConfFlags(cmd)
	addSettingFlag(cmd, "log-level", logging.KeyLevel, "lowest `level` to log: debug, info (the default), warn or error")
	addSettingFlag(cmd, "log-format", logging.KeyFormat, "the `format` of the log: text (the default) or json")
	cpuProfile := flags.String("cpu-profile", "", "write a CPU profile of the whole run to `file`")

	cmd.Args = cobra.NoArgs
	cmd.RunE = func(cmd *cobra.Command, _ []string) error {
		s, err := setupOf(cmd)
		if err != nil {
			return err
		}
		allowForBlockedThreads()
		ctx, cancel := context.WithCancel(cmd.Context())
		defer cancel()
		go heap.Pace(ctx)
		err = profiled(*cpuProfile, func() error { return run(ctx, s) })
		if _, printed := errors.AsType[exitError](err); err != nil && !printed && logging.IsJSON(s.log) {
			// Whatever reads the log could not parse a plain complaint.
			s.log.WithError(err).Error(cmd.CommandPath() + " has failed")
			return exitError(1)
		}
		return err
	}
	return cmd
}

// newLog returns the log that a server's settings ask for.
func newLog(confDir string, settings map[string]string) (*logrus.Logger, error) {
	conf, err := config.Load(confDir, settings)
	if err != nil {
		return nil, err
	}
	r := conf.Reader()
	log, err := logging.New(os.Stderr, r.String(logging.KeyLevel, "info"))
	if err != nil {
		return nil, err
	}
	return log, errors.Join(logging.SetFormat(log, r.String(logging.KeyFormat, "text")), r.Err())
}

// allowForBlockedThreads gives a machine of one core a spare scheduler slot, unless $GOMAXPROCS
// says otherwise. A thread that waits for the disk keeps its slot for a while, and with only one
// everything would stop for each sync. More slots than cores cost more in waking threads than they gain.
func allowForBlockedThreads() {
	if os.Getenv("GOMAXPROCS") == "" && runtime.GOMAXPROCS(0) == 1 {
		runtime.GOMAXPROCS(2)
	}
}

func addConfFlags(cmd *cobra.Command) (confDir *string, defines *[]string) {
	flags := cmd.Flags()
	return flags.String("conf", os.Getenv(envConfDir), "`directory` of core-site.xml and hdfs-site.xml; $"+envConfDir+" if not given"),
		flags.StringArrayP("define", "D", nil, "a setting, as `key=value`; overrides the files")
}

// loadConfig reads what the flags of [addConfFlags] name.
func loadConfig(confDir string, defines []string) (*config.Config, error) {
	overrides, err := config.ParseOverrides(defines)
	if err != nil {
		return nil, err
	}
	return config.Load(confDir, overrides)
}

func addStoreFlag(cmd *cobra.Command, def string) {
	addSettingFlag(cmd, "store", keyStore, "the `store` of the metadata: a directory or mysql://user:password@host/database (default "+def+")")
}

// setsKey annotates a flag with the key that it stands for.
const setsKey = "key"

// addSettingFlag adds a flag that is short for -D key=value.
func addSettingFlag(cmd *cobra.Command, name, key, usage string) {
	cmd.Flags().String(name, "", usage)
	cmd.Flags().Lookup(name).Annotations = map[string][]string{setsKey: {key}}
}

// applySettingFlags refuses an empty value, which is most likely a variable that was not set.
func applySettingFlags(flags *pflag.FlagSet, settings map[string]string) (err error) {
	flags.Visit(func(flag *pflag.Flag) {
		for _, key := range flag.Annotations[setsKey] {
			if settings[key] = flag.Value.String(); settings[key] == "" {
				err = emptyFlagError(flag)
			}
		}
	})
	return err
}

func emptyFlagError(flag *pflag.Flag) error {
	_, usage := pflag.UnquoteUsage(flag)
	return fmt.Errorf("--%s is empty: want %s", flag.Name, usage)
}

// profiled calls run, under the CPU profiler if a file is named.
func profiled(file string, run func() error) error {
	if file == "" {
		return run()
	}
	f, err := os.Create(file)
	if err != nil {
		return fmt.Errorf("--cpu-profile: %w", err)
	}
	if err = pprof.StartCPUProfile(f); err == nil {
		err = run()
		pprof.StopCPUProfile()
	}
	return errors.Join(err, f.Close())
}

// unlessStopped drops the error of a start that a signal cut short: the server
// was asked to stop, and has.
func unlessStopped(ctx context.Context, err error) error {
	if ctx.Err() != nil {
		return nil
	}
	return err
}

// A service is something that runs until it is closed, or fails.
type service interface {
	Done() <-chan struct{}
	Err() error
	Close() error
}

// serve waits for a signal or for s to fail, and closes s.
func serve(ctx context.Context, s service) error {
	select {
	case <-ctx.Done():
		return s.Close()
	case <-s.Done():
		return errors.Join(s.Err(), s.Close())
	}
}
