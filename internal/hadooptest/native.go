package hadooptest

import (
	"archive/zip"
	"context"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path"
	"path/filepath"
	"runtime"
	"strings"
)

// nativeLibraries are the entries of the jar that compat/java/native/pom.xml names, by platform.
var nativeLibraries = map[string]string{
	"linux/amd64":   "nativelib/Linux-amd64/libhadoop.so",
	"linux/arm64":   "nativelib/Linux-aarch64/libhadoop.so",
	"linux/ppc64le": "nativelib/Linux-ppc64le/libhadoop.so",
	"darwin/amd64":  "nativelib/Mac_OS_X-x86_64/libhadoop.dylib",
	"darwin/arm64":  "nativelib/Mac_OS_X-aarch64/libhadoop.dylib",
}

// NativeLibrary returns a folder for the JVM's -Djava.library.path, which holds Hadoop's native
// library. The error is [errors.ErrUnsupported] if there is none for this platform.
func NativeLibrary(ctx context.Context) (dir string, _ error) {
	platform := runtime.GOOS + "/" + runtime.GOARCH
	entry, ok := nativeLibraries[platform]
	if !ok {
		return "", fmt.Errorf("libhadoop on %s: %w", platform, errors.ErrUnsupported)
	}
	jar, err := ClassPath(ctx, "native")
	if err != nil {
		return "", err
	}
	dir = filepath.Join(Root(), ".cache", "native", strings.TrimSuffix(filepath.Base(jar), ".jar"), platform)
	library := filepath.Join(dir, path.Base(entry))
	if _, err := os.Stat(library); err == nil {
		return dir, nil
	}
	return dir, extract(jar, entry, library)
}

// extract makes a file appear whole or not at all, as [resolve] does.
func extract(jar, entry, file string) error {
	archive, err := zip.OpenReader(jar)
	if err != nil {
		return err
	}
	content, err := fs.ReadFile(archive, entry)
	if err := errors.Join(err, archive.Close(), os.MkdirAll(filepath.Dir(file), 0o755)); err != nil {
		return err
	}
	partial := fmt.Sprintf("%s.%d", file, os.Getpid())
	if err := os.WriteFile(partial, content, 0o755); err != nil {
		return err
	}
	return os.Rename(partial, file)
}
