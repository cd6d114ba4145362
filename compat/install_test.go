//go:build compat

package compat_test

import (
	"crypto/sha256"
	"debug/elf"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"runtime"
	"slices"
	"strings"
	"testing"

	"herdfs/internal/clitest"
	"herdfs/internal/hadooptest"
)

// TestInstall follows docs/install.md in a fresh clone of the last commit. Each binary runs once the clone is gone.
func TestInstall(t *testing.T) {
	clone, bin, archives := filepath.Join(t.TempDir(), "herdfs"), t.TempDir(), filepath.Join(t.TempDir(), "dist")
	build(t, "", "git", "clone", "--quiet", hadooptest.Root(), clone)
	commit := strings.TrimSpace(build(t, clone, "git", "rev-parse", "HEAD"))
	build(t, clone, "make", "install", "GOBIN="+bin)
	build(t, clone, "make", "dist")
	must(t, os.Rename(filepath.Join(clone, "dist"), archives))
	sums, err := os.ReadFile(filepath.Join(archives, "SHA256SUMS"))
	must(t, err)

	t.Run("the same commit gives the same archives", func(t *testing.T) {
		build(t, clone, "make", "dist")
		if again, err := os.ReadFile(filepath.Join(clone, "dist", "SHA256SUMS")); err != nil || !slices.Equal(sums, again) {
			t.Errorf("first:\n%s\nthen:\n%s%v", sums, again, err)
		}
	})
	t.Run("a user's test gets a cluster", func(t *testing.T) { testUsersModule(t, clone) })
	must(t, os.RemoveAll(clone))

	t.Run("make install", func(t *testing.T) { testInstalled(t, commit, filepath.Join(bin, "herdfs")) })
	for arch, machine := range map[string]elf.Machine{"amd64": elf.EM_X86_64, "arm64": elf.EM_AARCH64} {
		t.Run(arch, func(t *testing.T) {
			top := unpack(t, archives, arch, string(sums))
			program := []string{filepath.Join(top, "bin", "herdfs")}
			wantStatic(t, program[0], machine)
			if runtime.GOOS != "linux" || runtime.GOARCH != arch {
				emulator, err := exec.LookPath("qemu-" + strings.ToLower(strings.TrimPrefix(machine.String(), "EM_")) + "-static")
				if err != nil {
					t.Skipf("the archive is whole, but cannot be run here: %v", err)
				}
				program = slices.Insert(program, 0, emulator)
			}
			testInstalled(t, commit, program...)
		})
	}
}

// build runs a step that may take longer than a command is given.
func build(t *testing.T, dir string, words ...string) string {
	t.Helper()
	cmd := isolated(exec.CommandContext(t.Context(), words[0], words[1:]...))
	cmd.Dir = dir
	out, err := cmd.CombinedOutput()
	if err != nil {
		t.Fatalf("%v: %v\n%s", words, err, out)
	}
	return string(out)
}

// unpack checks an archive's sum and members, and returns its directory.
func unpack(t *testing.T, archives, arch, sums string) (top string) {
	names, err := filepath.Glob(filepath.Join(archives, "herdfs-*-linux-"+arch+".tar.gz"))
	if len(names) != 1 {
		t.Fatalf("the archives for %s are %v, %v", arch, names, err)
	}
	packed, err := os.ReadFile(names[0])
	must(t, err)
	if line := fmt.Sprintf("%x  %s\n", sha256.Sum256(packed), filepath.Base(names[0])); !strings.Contains(sums, line) {
		t.Errorf("SHA256SUMS lacks %q", line)
	}
	dir := t.TempDir()
	build(t, dir, "tar", "-xzf", names[0])
	top = filepath.Join(dir, strings.TrimSuffix(filepath.Base(names[0]), ".tar.gz"))
	for name, want := range map[string]string{
		"deploy/systemd/herdfs-namenode.service": "herdfs namenode", "deploy/systemd/herdfs-datanode.service": "herdfs datanode",
		"completion/bash/herdfs": "__start_herdfs", "completion/zsh/_herdfs": "#compdef herdfs", "completion/fish/herdfs.fish": "complete -c herdfs",
		"README.md": "# HerdFS", "docs/install.md": "systemctl",
	} {
		if text, err := os.ReadFile(filepath.Join(top, name)); !strings.Contains(string(text), want) {
			t.Errorf("%s lacks %q: %v", name, want, err)
		}
	}
	return top
}

func wantStatic(t *testing.T, binary string, machine elf.Machine) {
	f, err := elf.Open(binary)
	must(t, err)
	if f.Machine != machine || slices.ContainsFunc(f.Progs, func(p *elf.Prog) bool { return p.Type == elf.PT_INTERP }) {
		t.Errorf("the binary is for %v, or needs a loader", f.Machine)
	}
	must(t, f.Close())
}

// testInstalled runs a cluster in an empty directory, and uses its files and its console.
func testInstalled(t *testing.T, commit string, program ...string) {
	dir := t.TempDir()
	command := func(args ...string) *exec.Cmd {
		cmd := isolated(exec.Command(program[0], slices.Concat(program[1:], args)...))
		cmd.Dir = dir
		return cmd
	}
	if got := succeed(t, command("version")); !strings.Contains(got, "commit "+commit+",") {
		t.Errorf("herdfs version gives %q, want the commit %s unchanged", got, commit)
	}
	httpAddr := freeAddr(t)
	dev := clitest.Start(t, command("dev", "--rpc-addr", "127.0.0.1:0", "--http-addr", httpAddr))
	file, content := "hdfs://"+dev.Ready()+"/file", strings.Repeat("installed\n", 50_000)
	must(t, os.WriteFile(filepath.Join(dir, "file"), []byte(content), 0o600))
	succeed(t, command("fs", "put", "file", file))
	if succeed(t, command("fs", "cat", file)) != content {
		t.Error("the file came back changed")
	}
	if page := build(t, dir, "curl", "--silent", "--fail", "--location", "http://"+httpAddr); !strings.Contains(page, "HerdFS") {
		t.Errorf("the console gives %.200q", page)
	}
	if code := dev.Stop(os.Interrupt); code != 0 {
		t.Errorf("herdfs dev ended with %d:\n%s", code, dev.Log())
	}
}

const usersTest = `package app

import (
	"testing"

	"herdfs/client"
	"herdfs/devcluster"
)

func TestApp(t *testing.T) {
	c, err := client.New(devcluster.ForTest(t, devcluster.Options{}).Addr())
	if err != nil {
		t.Fatal(err)
	}
	defer c.Close()
	if err := c.Mkdir("/app", 0o755); err != nil {
		t.Fatal(err)
	}
}
`

func testUsersModule(t *testing.T, clone string) {
	dir := t.TempDir()
	must(t, os.WriteFile(filepath.Join(dir, "app_test.go"), []byte(usersTest), 0o600))
	build(t, dir, "go", "mod", "init", "example.com/app")
	build(t, dir, "go", "mod", "edit", "-replace", "herdfs="+clone)
	build(t, dir, "go", "mod", "tidy")
	if out := build(t, dir, "go", "test", "-v", "-trimpath"); !strings.Contains(out, "--- PASS: TestApp") {
		t.Error(out)
	}
}
