package main

import (
	"errors"
	"fmt"
	"strings"

	"github.com/spf13/cobra"
	"github.com/spf13/pflag"

	"herdfs/internal/fsck"
)

const blockIDFlag = "block-id"

type fsckFlags struct {
	set    *pflag.FlagSet
	opts   fsck.Options
	tables bool
}

func addFsckFlags(cmd *cobra.Command) *fsckFlags {
	f := &fsckFlags{set: cmd.Flags()}
	set, o := f.set, &f.opts
	set.BoolVar(&o.Files, "files", false, "list every file")
	set.BoolVar(&o.Blocks, "blocks", false, "with --files, list their blocks")
	set.BoolVar(&o.Locations, "locations", false, "with --blocks, list each replica's volume")
	set.BoolVar(&o.Racks, "racks", false, "with --blocks, list each replica's rack")
	set.BoolVar(&o.ReplicaDetails, "replica-details", false, "with --blocks, list each replica's state")
	set.BoolVar(&o.UpgradeDomains, "upgradedomains", false, "with --blocks, show each replica's upgrade domain as undefined")
	set.BoolVar(&o.OpenForWrite, "openforwrite", false, "judge open files, and do not only count them")
	set.BoolVar(&o.Maintenance, "maintenance", false, "tell replicas in maintenance from others")
	set.BoolVar(&o.StoragePolicies, "storagepolicies", false, "count blocks by their types of storage")
	set.BoolVar(&o.ListCorrupt, "list-corruptfileblocks", false, "only list the blocks that are known to be lost")
	set.StringSliceVar(&o.BlockIDs, blockIDFlag, nil, "only show the files and replicas of the blocks with these `names`")
	set.BoolVar(&o.Replicate, "replicate", false, "have blocks in too few racks or zones examined for repair")
	set.BoolVar(&o.Move, "move", false, "copy what is left of each file that has lost a block to /lost+found")
	set.BoolVar(&o.Delete, "delete", false, "DELETE each file that has lost a block")
	set.BoolVar(&o.ShowProgress, "showprogress", false, "has no effect")
	set.Bool("include-snapshots", false, "has no effect")
	set.BoolVar(&f.tables, "tables", false, "check the store's tables against each other (default: when a superuser checks /)")
	set.BoolVar(&o.JSON, "json", false, "print JSON")
	return f
}

// parse refuses what would check, or delete, more than was meant.
func (f *fsckFlags) parse(args []string) (fsck.Options, error) {
	if err := f.set.Parse(f.respell(args)); err != nil {
		return fsck.Options{}, err
	}
	opts := f.opts
	if opts.Path = "/"; f.set.NArg() > 0 {
		opts.Path = f.set.Arg(0)
	}
	if f.set.Changed("tables") {
		opts.Tables = &f.tables
	}
	switch byBlock := f.set.Changed(blockIDFlag); {
	case f.set.NArg() > 1:
		return opts, fmt.Errorf("want one path, and not %q", f.set.Args())
	case opts.Path == "":
		return opts, errors.New("the path is empty")
	case byBlock && len(opts.BlockIDs) == 0:
		return opts, errors.New("--block-id names no block")
	case byBlock && opts.ListCorrupt:
		return opts, errors.New("give --block-id or --list-corruptfileblocks, and not both")
	case (byBlock || opts.ListCorrupt) && (opts.Move || opts.Delete || opts.Replicate || f.tables):
		return opts, errors.New("--block-id and --list-corruptfileblocks only look blocks up: they take no --move, --delete, --replicate or --tables")
	}
	return opts, nil
}

// hadoopSpellings are the options whose flags have other names.
var hadoopSpellings = map[string]string{"-replicaDetails": "--replica-details", "-includeSnapshots": "--include-snapshots"}

// respell turns the options of `hdfs fsck` into flags.
func (f *fsckFlags) respell(args []string) (flags []string) {
	for len(args) > 0 && args[0] != "--" {
		arg := args[0]
		args = args[1:]
		name, dashed := strings.CutPrefix(arg, "-")
		switch {
		case arg == "-blockId": // It takes every word up to the next option.
			var names []string
			for ; len(args) > 0 && !strings.HasPrefix(args[0], "-"); args = args[1:] {
				names = append(names, strings.Fields(args[0])...)
			}
			arg = "--" + blockIDFlag + "=" + strings.Join(names, ",")
		case hadoopSpellings[arg] != "":
			arg = hadoopSpellings[arg]
		case dashed && f.set.Lookup(name) != nil:
			arg = "-" + arg
		}
		flags = append(flags, arg)
	}
	return append(flags, args...)
}
