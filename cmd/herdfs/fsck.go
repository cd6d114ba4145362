package main

import (
	"errors"
	"fmt"
	"io"
	"os"
	"strings"

	"github.com/spf13/cobra"

	"herdfs/internal/admin"
	"herdfs/internal/config"
	"herdfs/internal/fsck"
)

// exitUnchecked is for every failure, since 1 means that something is corrupt.
const exitUnchecked = 255

var fsckExits = map[fsck.Status]exitError{
	fsck.Corrupt: 1, fsck.Decommissioned: 2, fsck.Decommissioning: 3, fsck.InMaintenance: 4, fsck.EnteringMaintenance: 5, fsck.Stale: 6,
	fsck.Absent: exitUnchecked,
}

func fsckCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "fsck [PATH]",
		Short: "Check files, their blocks and the store's tables, as with hdfs fsck",
		Long: `Check the files at or below PATH, by default /, as $` + envUser + ` or else the login
name. Under Kerberos it is whoever has run kinit. Hadoop's spellings of the options, such as
-files and -blockId, work too.

The exit code is 0 if all is healthy, 1 if anything is missing or corrupt, and 255 if the
check failed or there is no such path or block. With --block-id, 2 to 6 mean that a
datanode is decommissioned, decommissioning, in maintenance, entering it, or stale.`,
		DisableFlagParsing: true, // Hadoop's spellings are translated first.
	}
	flags, load := addFsckFlags(cmd), addNamespaceFlags(cmd)
	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		opts, err := flags.parse(args)
		if help, _ := cmd.Flags().GetBool("help"); help {
			return cmd.Help()
		}
		var status fsck.Status
		if err == nil {
			status, err = runFsck(cmd, load, opts)
		}
		switch {
		case err != nil:
			complain(cmd, err)
			return exitError(exitUnchecked)
		case status == fsck.Healthy:
			return nil
		}
		return fsckExits[status]
	}
	return cmd
}

func runFsck(cmd *cobra.Command, load func() (*config.Config, error), opts fsck.Options) (fsck.Status, error) {
	if scheme, rest, isURL := strings.Cut(opts.Path, "://"); isURL && !strings.Contains(scheme, "/") {
		if scheme != "hdfs" {
			return fsck.Failed, fmt.Errorf("the scheme %s is not supported, only hdfs", scheme)
		}
		authority, within, _ := strings.Cut(rest, "/")
		if opts.Path = "/" + within; authority != "" {
			_ = cmd.Flags().Set("fs", authority) // Any string will do.
		}
	}
	conf, err := load()
	if err != nil {
		return fsck.Failed, err
	}
	client, err := admin.New(conf, "")
	if err != nil {
		return fsck.Failed, err
	}
	defer client.Close()
	out := &lineEnder{Writer: os.Stdout}
	status, err := client.Fsck(cmd.Context(), conf, opts, out)
	return status, errors.Join(err, out.end())
}

// A lineEnder supplies the newline that Apache's report leaves to the tool.
type lineEnder struct {
	io.Writer
	midLine bool
}

func (l *lineEnder) Write(p []byte) (int, error) {
	n, err := l.Writer.Write(p)
	if n > 0 {
		l.midLine = p[n-1] != '\n'
	}
	return n, err
}

func (l *lineEnder) end() (err error) {
	if l.midLine {
		_, err = io.WriteString(l, "\n")
	}
	return err
}
