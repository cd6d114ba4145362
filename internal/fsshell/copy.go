package fsshell

import (
	"context"
	"errors"
	"io"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"syscall"
)

// splitLast separates the destination of a copy from its sources.
func splitLast(args []string) (sources []string, destination string) {
	if len(args) == 1 {
		return args, "."
	}
	return args[:len(args)-1], args[len(args)-1]
}

func (sh *shell) put(ctx context.Context, args []string) error {
	args, dstArg := splitLast(args)
	dst, err := sh.destination(ctx, dstArg)
	if err != nil {
		return err
	}
	if slices.Equal(args, []string{"-"}) {
		return sh.putStdin(ctx, dst.entry, dstArg)
	}
	sources := expandAll(ctx, sh, args, expandLocal)
	if err := checkDestination(dst.entry, dstArg, max(len(args), len(sources))); err != nil {
		return err
	}
	sh.progress = sh.newProgress(func() int64 { return localSize(sources) })
	sh.copyAll(ctx, sources, dst.entry)
	return nil
}

func (sh *shell) putStdin(ctx context.Context, dst entry, dstArg string) error {
	if err := checkDestination(dst, dstArg, 1); err != nil {
		return err
	}
	sh.progress = sh.newProgress(func() int64 { return unknownSize })
	defer sh.progress.clear()
	return sh.copyFile(ctx, entry{shown: "-"}, dst, func() (io.ReadCloser, error) {
		return interruptible(ctx, func() (io.ReadCloser, error) { return io.NopCloser(sh.env.Stdin), nil }), nil
	})
}

func (sh *shell) get(ctx context.Context, args []string) error {
	args, dstArg := splitLast(args)
	dst, err := localEntry(dstArg)
	if err != nil {
		return err
	}
	remotes := expandAll(ctx, sh, args, sh.expand)
	if err := checkDestination(dst, dstArg, max(len(args), len(remotes))); err != nil {
		return err
	}
	sources := make([]entry, len(remotes))
	for i, r := range remotes {
		sources[i] = r.entry
	}
	sh.progress = sh.newProgress(func() int64 { return remoteSize(remotes) })
	sh.copyAll(ctx, sources, dst)
	return nil
}

func (sh *shell) cat(ctx context.Context, args []string) error {
	sh.each(ctx, args, func(file remote) error {
		if file.isDir() {
			return syscall.EISDIR
		}
		r, err := file.fs.open(ctx, file.path)
		if err != nil {
			return err
		}
		defer closeSource(r)
		_, err = io.Copy(sh.env.Stdout, r)
		return err
	})
	return nil
}

func (sh *shell) copyAll(ctx context.Context, sources []entry, dst entry) {
	defer sh.progress.clear()
	for _, src := range sources {
		// Only the absolute path says what a local "." is called.
		abs, err := filepath.Abs(src.path)
		if err != nil {
			sh.report(ctx, src.fail(err))
			continue
		}
		target, err := targetIn(dst, filepath.Base(abs))
		if err == nil {
			err = sh.copyTree(ctx, src, target, nil)
		}
		sh.report(ctx, err)
	}
}

// copyTree copies src to dst. A directory merges into one that is there. Links
// below the destination are never followed, so nothing lands outside it.
func (sh *shell) copyTree(ctx context.Context, src, dst entry, ancestors []fs.FileInfo) error {
	switch {
	case ctx.Err() != nil:
		return ctx.Err()
	case src.isDir():
		return sh.copyDir(ctx, src, dst, ancestors)
	case !src.exists() || src.info.Mode()&fs.ModeSymlink != 0:
		return src.fail(fs.ErrNotExist)
	case !src.info.Mode().IsRegular() && len(ancestors) > 0:
		// A pipe or device could block for ever, so it has to be asked for by name.
		return src.fail(errors.New("not a regular file"))
	}
	return sh.copyFile(ctx, src, dst, func() (io.ReadCloser, error) { return src.fs.open(ctx, src.path) })
}

func (sh *shell) copyDir(ctx context.Context, src, dst entry, ancestors []fs.FileInfo) error {
	if slices.ContainsFunc(ancestors, func(a fs.FileInfo) bool { return os.SameFile(a, src.info) }) {
		return src.fail(errors.New("a link back to a directory above it"))
	}
	if dst.exists() && !dst.isDir() {
		if !sh.flags["f"] {
			return dst.fail(fs.ErrExist)
		}
		return dst.fail(syscall.ENOTDIR)
	}
	children, err := src.children()
	if err != nil {
		return err
	}
	if !dst.exists() {
		if err := dst.fs.mkdir(dst.path); err != nil {
			return dst.fail(err)
		}
	}
	ancestors = append(ancestors, src.info)
	for _, child := range children {
		target, err := dst.child(child.info.Name()), error(nil)
		if dst.exists() { // A directory that was just made is empty.
			target, err = target.stat()
		}
		if err == nil {
			err = sh.copyTree(ctx, child, target, ancestors)
		}
		sh.report(ctx, err)
	}
	return nil
}

func (sh *shell) copyFile(ctx context.Context, src, dst entry, open func() (io.ReadCloser, error)) error {
	overwrite := sh.flags["f"]
	switch {
	case dst.isDir():
		return dst.fail(syscall.EISDIR)
	case dst.exists() && !overwrite:
		return dst.fail(fs.ErrExist)
	case dst.exists() && dst.info.Mode().Type()&^fs.ModeSymlink != 0:
		// The rename would put a plain file in the place of, say, /dev/null.
		return dst.fail(errors.New("not a regular file"))
	}
	r, err := open()
	if err != nil {
		return src.fail(err)
	}
	defer closeSource(r)
	return dst.fail(dst.fs.write(ctx, dst.path, &sourceReader{r, src, sh.progress}, overwrite))
}

// closeSource closes what was only read, which cannot affect the outcome.
func closeSource(r io.Closer) {
	_ = r.Close()
}

// A sourceReader counts what it reads, and marks its errors as the source's,
// which would otherwise be taken for the destination's.
type sourceReader struct {
	r        io.Reader
	src      entry
	progress *progress
}

func (s *sourceReader) Read(p []byte) (int, error) {
	n, err := s.r.Read(p)
	s.progress.add(n)
	if err == io.EOF { // Only the bare EOF is a clean end.
		return n, io.EOF
	}
	return n, s.src.fail(err)
}
