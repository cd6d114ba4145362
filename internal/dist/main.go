// Command dist builds the release archives into a directory. It runs in the root of the
// checkout, and makes the same bytes from the same commit and Go version.
package main

import (
	"archive/tar"
	"bytes"
	"compress/gzip"
	"context"
	"crypto/sha256"
	"encoding/json"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"os/exec"
	"path"
	"path/filepath"
	"runtime"
	"slices"

	"herdfs/internal/version"
)

var (
	architectures = []string{"amd64", "arm64"}
	// shipped are the files and trees that go in as they are.
	shipped = []string{"README.md", "docs", "deploy"}
	// completions has the name under which each shell looks for its script.
	completions = [][2]string{{"bash", "herdfs"}, {"zsh", "_herdfs"}, {"fish", "herdfs.fish"}}
)

// A file is a member of an archive.
type file struct {
	name string
	mode int64
	data []byte
}

func main() {
	err := errors.New("usage: dist DIR")
	if len(os.Args) == 2 {
		err = run(context.Background(), os.Args[1])
	}
	if err != nil {
		fmt.Fprintln(os.Stderr, "dist:", err)
		os.Exit(1)
	}
}

func run(ctx context.Context, out string) error {
	scratch, err := os.MkdirTemp("", "herdfs-dist")
	if err != nil {
		return err
	}
	defer func() { _ = os.RemoveAll(scratch) }()
	native, err := build(ctx, scratch, runtime.GOOS, runtime.GOARCH)
	if err != nil {
		return err
	}
	info, common, err := gather(ctx, native)
	if err != nil {
		return err
	}
	if err := os.MkdirAll(out, 0o755); err != nil {
		return err
	}
	var sums []byte
	for _, arch := range architectures {
		binary, err := build(ctx, scratch, "linux", arch)
		if err != nil {
			return err
		}
		program, err := os.ReadFile(binary)
		if err != nil {
			return err
		}
		top := fmt.Sprintf("herdfs-%s-linux-%s", info.Release, arch)
		archive, err := pack(top, info, slices.Concat([]file{{"bin/herdfs", 0o755, program}}, common))
		if err != nil {
			return err
		}
		name := top + ".tar.gz"
		if err := os.WriteFile(filepath.Join(out, name), archive, 0o644); err != nil {
			return err
		}
		sums = fmt.Appendf(sums, "%x  %s\n", sha256.Sum256(archive), name)
		fmt.Println(filepath.Join(out, name))
	}
	return os.WriteFile(filepath.Join(out, "SHA256SUMS"), sums, 0o644)
}

// build returns the path of a static binary.
func build(ctx context.Context, dir, system, arch string) (string, error) {
	binary := filepath.Join(dir, "herdfs-"+system+"-"+arch)
	cmd := exec.CommandContext(ctx, "go", "build", "-buildvcs=auto", "-trimpath", "-ldflags=-s", "-o", binary, "./cmd/herdfs")
	cmd.Env, cmd.Stderr = append(os.Environ(), "CGO_ENABLED=0", "GOOS="+system, "GOARCH="+arch), os.Stderr
	if err := cmd.Run(); err != nil {
		return "", fmt.Errorf("build for %s/%s: %w", system, arch, err)
	}
	return binary, nil
}

// gather returns what every archive has, asking a binary for its version and completions.
func gather(ctx context.Context, binary string) (info version.Info, files []file, _ error) {
	described, err := exec.CommandContext(ctx, binary, "version", "--json").Output()
	if err == nil {
		err = json.Unmarshal(described, &info)
	}
	if err != nil {
		return info, nil, fmt.Errorf("herdfs version: %w", err)
	}
	for _, c := range completions {
		script, err := exec.CommandContext(ctx, binary, "completion", c[0]).Output()
		if err != nil {
			return info, nil, fmt.Errorf("herdfs completion %s: %w", c[0], err)
		}
		files = append(files, file{path.Join("completion", c[0], c[1]), 0o644, script})
	}
	for _, root := range shipped {
		err := fs.WalkDir(os.DirFS("."), root, func(name string, entry fs.DirEntry, err error) error {
			if err != nil || entry.IsDir() {
				return err
			}
			data, err := os.ReadFile(name)
			files = append(files, file{name, 0o644, data})
			return err
		})
		if err != nil {
			return info, nil, err
		}
	}
	return info, files, nil
}

// pack puts files in a directory named top. Nothing in it tells of the machine or the moment.
func pack(top string, info version.Info, files []file) ([]byte, error) {
	var packed bytes.Buffer
	zipped := gzip.NewWriter(&packed)
	archive := tar.NewWriter(zipped)
	for _, f := range files {
		if err := archive.WriteHeader(&tar.Header{Name: path.Join(top, f.name), Mode: f.mode, Size: int64(len(f.data)), ModTime: info.Time}); err != nil {
			return nil, err
		}
		if _, err := archive.Write(f.data); err != nil {
			return nil, err
		}
	}
	err := errors.Join(archive.Close(), zipped.Close())
	return packed.Bytes(), err
}
