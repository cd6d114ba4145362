package hadooptest

import (
	"context"
	"encoding/xml"
	"errors"
	"fmt"
	"io/fs"
	"maps"
	"os"
	"path/filepath"
	"slices"

	"herdfs/hadooprpc"
	"herdfs/internal/hdfspb"
)

const (
	namenodeClass = "org.apache.hadoop.hdfs.server.namenode.NameNode"
	datanodeClass = "org.apache.hadoop.hdfs.server.datanode.DataNode"
	journalClass  = "org.apache.hadoop.hdfs.qjournal.server.JournalNode"
	anyLoopback   = "127.0.0.1:0"
	accessDenied  = "org.apache.hadoop.security.AccessControlException"
)

// Options configures one of Apache's servers.
type Options struct {
	// Dir holds the server's configuration (conf), storage (name or data) and
	// output (log). Starting again with the same Dir is a restart. Clients can
	// use conf too.
	Dir string
	// Addr is the loopback address to serve on. The default is a free port.
	Addr string
	// Settings are Hadoop keys. They override the ones that this package sets.
	Settings map[string]string
	// JVMFlags replace the default flags, which favour a quick start.
	JVMFlags []string
	// Symlinks lets a namenode make them. It then takes a second longer to start.
	Symlinks bool
	// WriteImage, if set, replaces the fsimage of a namenode that has just been formatted.
	WriteImage func(file string) error
}

// StartNamenode starts Apache's namenode, formatting it if Dir is new, and
// waits until it answers, if only that it is a standby or wants credentials.
// Without Kerberos, the user who runs it is the superuser. It runs until
// [Daemon.Stop]; ctx bounds only the start.
func StartNamenode(ctx context.Context, opts Options) (*Daemon, error) {
	if err := opts.chooseAddr(ctx); err != nil {
		return nil, err
	}
	storage := filepath.Join(opts.Dir, "name")
	err := opts.configure("hdfs", map[string]string{
		"fs.defaultFS":                    "hdfs://" + opts.Addr,
		"dfs.namenode.rpc-address":        opts.Addr,
		"dfs.namenode.http-address":       anyLoopback,
		"dfs.namenode.name.dir":           "file://" + storage,
		"dfs.namenode.safemode.extension": "0",

		"dfs.namenode.datanode.registration.ip-hostname-check": "false",
	})
	if err != nil {
		return nil, err
	}
	if _, err := os.Stat(storage); errors.Is(err, fs.ErrNotExist) {
		if err := opts.format(ctx); err != nil {
			return nil, err
		}
	}
	d, err := opts.start(ctx, namenodeClass)
	if err != nil {
		return nil, err
	}
	// The port opens well before the namenode serves it.
	return d.await(ctx, func(ctx context.Context) error {
		client, err := hadooprpc.Dial(ctx, d.Addr, hadooprpc.ClientOptions{User: "probe", Protocol: hdfspb.ClientProtocol})
		if err != nil {
			return err
		}
		err = client.Call(ctx, "getFileInfo", &hdfspb.GetFileInfoRequest{Src: new("/")}, new(hdfspb.GetFileInfoResponse))
		if remote, ok := errors.AsType[*hadooprpc.Error](err); ok && (remote.Class == hadooprpc.StandbyException || remote.Class == accessDenied) {
			err = nil
		}
		return errors.Join(err, client.Close())
	})
}

// StartDatanode starts Apache's datanode for the namenode at a host:port
// address, and waits until its transfer port is open. It registers a little
// later. It runs until [Daemon.Stop]; ctx bounds only the start.
func StartDatanode(ctx context.Context, namenode string, opts Options) (*Daemon, error) {
	if err := opts.chooseAddr(ctx); err != nil {
		return nil, err
	}
	err := opts.configure("datanode", map[string]string{
		"fs.defaultFS":              "hdfs://" + namenode,
		"dfs.datanode.address":      opts.Addr,
		"dfs.datanode.ipc.address":  anyLoopback,
		"dfs.datanode.http.address": anyLoopback,
		"dfs.datanode.hostname":     "localhost",
		"dfs.datanode.data.dir":     "file://" + filepath.Join(opts.Dir, "data"),
	})
	if err != nil {
		return nil, err
	}
	return opts.start(ctx, datanodeClass)
}

// StartJournalnode starts Apache's journal node, and waits until its port is open. It runs
// until [Daemon.Stop]; ctx bounds only the start.
func StartJournalnode(ctx context.Context, opts Options) (*Daemon, error) {
	if err := opts.chooseAddr(ctx); err != nil {
		return nil, err
	}
	err := opts.configure("journal", map[string]string{
		"dfs.journalnode.rpc-address":  opts.Addr,
		"dfs.journalnode.http-address": anyLoopback,
		"dfs.journalnode.edits.dir":    filepath.Join(opts.Dir, "journal"),
	})
	if err != nil {
		return nil, err
	}
	return opts.start(ctx, journalClass)
}

// RunNamenode runs "hdfs namenode args..." to its end, as the namenode that has been started in dir.
func RunNamenode(ctx context.Context, dir string, args ...string) error {
	cmd, err := Java(ctx, "hadoop", filepath.Join(dir, "conf"), append(shortLived(namenodeClass), args...)...)
	if err != nil {
		return err
	}
	if out, err := cmd.CombinedOutput(); err != nil {
		return fmt.Errorf("hdfs namenode %s: %w\n%s", args[0], err, out)
	}
	return nil
}

func (o *Options) confDir() string { return filepath.Join(o.Dir, "conf") }

func (o *Options) chooseAddr(ctx context.Context) (err error) {
	if o.Addr == "" {
		o.Addr, err = FreeAddr(ctx)
	}
	return err
}

// configure fills the configuration folder. A server will not start without its
// web application on the class path; Maven's jars lack it, and an empty one does.
func (o *Options) configure(webapp string, settings map[string]string) error {
	for _, name := range []string{webapp, "static"} {
		if err := os.MkdirAll(filepath.Join(o.confDir(), "webapps", name), 0o755); err != nil {
			return err
		}
	}
	settings["hadoop.tmp.dir"] = filepath.Join(o.Dir, "tmp")
	maps.Copy(settings, o.Settings)
	return errors.Join(
		WriteSite(filepath.Join(o.confDir(), "core-site.xml"), settings),
		WriteSite(filepath.Join(o.confDir(), "hdfs-site.xml"), settings),
	)
}

func (o *Options) format(ctx context.Context) error {
	if err := RunNamenode(ctx, o.Dir, "-format", "-nonInteractive"); err != nil || o.WriteImage == nil {
		return err
	}
	return o.WriteImage(filepath.Join(o.Dir, "name", "current", "fsimage_0000000000000000000"))
}

func (o *Options) start(ctx context.Context, mainClass string) (*Daemon, error) {
	args := shortLived(mainClass)
	if o.JVMFlags != nil {
		args = append(slices.Clone(o.JVMFlags), mainClass)
	}
	// Without this, which Hadoop's scripts also pass, a namenode's WebHDFS cannot start.
	args = slices.Insert(args, 0, "--add-opens=java.base/java.lang=ALL-UNNAMED")
	if o.Symlinks {
		args = slices.Insert(args, len(args)-1, filepath.Join(Root(), "compat", "java", "WithSymlinks.java"))
	}
	cmd, err := Java(context.WithoutCancel(ctx), "hadoop", o.confDir(), args...)
	if err != nil {
		return nil, err
	}
	return StartDaemon(ctx, cmd, o.Addr, filepath.Join(o.Dir, "log"))
}

// WriteSite writes settings to a file in Hadoop's XML form.
func WriteSite(file string, settings map[string]string) error {
	type property struct {
		Name  string `xml:"name"`
		Value string `xml:"value"`
	}
	type configuration struct {
		Properties []property `xml:"property"`
	}
	var site configuration
	for _, key := range slices.Sorted(maps.Keys(settings)) {
		site.Properties = append(site.Properties, property{key, settings[key]})
	}
	text, err := xml.MarshalIndent(site, "", "  ")
	if err != nil {
		return err
	}
	return os.WriteFile(file, text, 0o644)
}
