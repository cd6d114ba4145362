package fsshell

import (
	"context"
	"errors"
	"io"
	"io/fs"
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

// Size returns what the source held when it was listed, if that says anything.
func (s *sourceReader) Size() int64 {
	if !s.src.exists() || !s.src.info.Mode().IsRegular() {
		return unknownSize
	}
	return s.src.info.Size()
}

func (s *sourceReader) Read(p []byte) (int, error) {
	n, err := s.r.Read(p)
	s.progress.add(n)
	if err == io.EOF { // Only the bare EOF is a clean end.
		return n, io.EOF
	}
	return n, s.src.fail(err)
}
