package fsshell

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"path"
	"strings"
	"syscall"
)

func (sh *shell) mkdir(ctx context.Context, args []string) error {
	for _, arg := range args {
		dir, err := sh.literal(ctx, arg)
		switch {
		case err != nil:
		case dir.exists() && !dir.isDir():
			err = dir.fail(syscall.ENOTDIR)
		case sh.flags["p"]:
			err = dir.fail(dir.cluster.client.MkdirAll(dir.path, fs.ModePerm&^dir.cluster.umask))
		default:
			err = dir.fail(dir.fs.mkdir(dir.path))
		}
		sh.report(ctx, err)
	}
	return nil
}

func (sh *shell) mv(ctx context.Context, args []string) error {
	args, dstArg := splitLast(args)
	dst, err := sh.destination(ctx, dstArg)
	if err != nil {
		return err
	}
	sources := expandAll(ctx, sh, args, sh.expand)
	if err := checkDestination(dst.entry, dstArg, max(len(args), len(sources))); err != nil {
		return err
	}
	for _, src := range sources {
		sh.report(ctx, move(src, dst))
	}
	return nil
}

func move(src, dst remote) error {
	if src.cluster != dst.cluster {
		return src.fail(errors.New("Does not match target filesystem")) //nolint:staticcheck // Hadoop's words.
	}
	target, err := targetIn(dst.entry, path.Base(src.path))
	if err != nil {
		return err
	}
	if target.exists() {
		return target.fail(fs.ErrExist)
	}
	return target.fail(src.cluster.client.RenameNoReplace(src.path, target.path))
}

func (sh *shell) chmod(ctx context.Context, args []string) error {
	change, err := parseMode(args[0])
	if err != nil {
		return usageError(err.Error())
	}
	sh.eachBelow(ctx, args[1:], func(r remote) error {
		old := r.info.Mode() & (fs.ModePerm | fs.ModeSticky)
		if mode := change(old, r.isDir()); mode != old {
			return r.cluster.client.Chmod(r.path, mode)
		}
		return nil
	})
	return nil
}

func (sh *shell) chown(ctx context.Context, args []string) error {
	owner, group, _ := strings.Cut(args[0], ":")
	if owner+group == "" || strings.Contains(group, ":") {
		return usageError(fmt.Sprintf("%q does not match [OWNER][:GROUP]", args[0]))
	}
	// Like Hadoop, ask only for what changes: that needs fewer rights.
	changed := func(want, have string) string {
		if want == have {
			return ""
		}
		return want
	}
	sh.eachBelow(ctx, args[1:], func(r remote) error {
		owner, group := changed(owner, status(r.info).Owner()), changed(group, status(r.info).OwnerGroup())
		if owner+group == "" {
			return nil
		}
		return r.cluster.client.Chown(r.path, owner, group)
	})
	return nil
}

// eachBelow is like [shell.each] but, with -R, also visits all that is below
// each match, a directory before its entries.
func (sh *shell) eachBelow(ctx context.Context, args []string, visit func(remote) error) {
	var walk func(remote) error
	walk = func(r remote) error {
		sh.report(ctx, r.fail(visit(r)))
		if !sh.flags["R"] || !r.isDir() || ctx.Err() != nil {
			return nil
		}
		children, err := r.children()
		for _, child := range children {
			sh.report(ctx, walk(remote{child, r.cluster}))
		}
		return err
	}
	sh.each(ctx, args, walk)
}
