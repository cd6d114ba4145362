//go:build compat

package compat_test

import (
	"os"
	"path/filepath"
	"strings"
	"testing"

	"herdfs/internal/clitest"
	"herdfs/internal/hadooptest"
)

// agreedScript is run by both shells, which must print and return the same. On a
// line that ends in "~", they may word or order their errors differently.
const agreedScript = `
ls
mkdir -p . /t/d/e
mkdir /t/d
mkdir /t/x/y ~
put one tree /t
put one /t
put -f one /t
put one /t/renamed
put one /t/missing/ ~
put one /t/missing/f ~
put one tree /t/one
put one tree /t/missing ~
put absent one /t/d
put tree /t ~
put tree /t/one
put -f tree /t/one
put tree /t/tree2
put one
mkdir -p /t/one
mkdir /t/one ~
mkdir -p /t/one/below ~
ls
ls . one ../../t/one
ls /t
ls -R /t
ls -h /t/tree
ls -d /t/ /t//d
ls /t/d/e /t/missing /t/one
ls URL/t/tree
ls hdfs:///t/d ~
ls /t/tr*
ls /t/*/sub/?
ls -d /t/{d,tree/sub,nothing}
ls -d /t/[!d-o]* /t/[d]
ls /t/tree/\[x\]
ls /t/z*
ls /t/[a ~
ls -z /t ~
du /t
du -s /t /t/one
du -h /t/tree
du -s -h /t/tree*
du
cat /t/one /t/d /t/tree/sub/*
cat /t/missing
get /t/tree out
get /t/one /t/tree/é out
get /t/one out
get -f /t/one out
get /t/one /t/renamed out/one
get /t/missing out
get /t/one out/missing/ ~
get /t/renamed
mv /t/renamed /t/one
mv /t/renamed /t/d
mv /t/d/renamed /t/d/e/f
mv /t/one /t/d
mv /t/missing /t/d
mv /t/d /t/d/e ~
mv /t/one /t/missing/f ~
mv /t/tree2/[ké]* /t/d/e
mv /t/one /t/tree /t/d/one
mv /t/one ~
chmod 640 /t/one
chmod 1777 /t/d
chmod -R o-r,g+wX /t/tree
chmod u=x,go=w /t/d/one
chmod +t /t/tree2
chmod o-x /t/tree2
chmod 8 /t ~
chown alice /t/one
chown :staff /t/d
chown -R bob:ops /t/tree
chown alice /t/missing
ls -R /t
chmod 755 /t/d
ls -d /t/d
rm /t/d
rm /t/missing
rm -f /t/missing /t/one
rm -r /t/tree*
rm -r / ~
ls -R /t
rm -r -skipTrash /t /user
`

// testShellsAgree holds `herdfs fs` to Hadoop's shell, command by command.
func (c cluster) testShellsAgree(t *testing.T) {
	var commands [][]string
	var loose []bool
	for line := range strings.Lines(strings.TrimSpace(strings.ReplaceAll(agreedScript, "URL", "hdfs://"+c.addr))) {
		line, ok := strings.CutSuffix(strings.TrimSpace(line), " ~")
		commands, loose = append(commands, strings.Fields("-"+line)), append(loose, ok)
	}

	theirDir, ourDir := sampleFiles(t), sampleFiles(t)
	theirs := c.runInOneJVM(t, theirDir, commands)
	for i, args := range commands {
		cmd := herdfs(t, append([]string{"fs", "--conf", c.confDir}, args...)...)
		cmd.Dir = ourDir
		got, want := clitest.Run(t, cmd), theirs[i]
		for _, r := range []*clitest.Result{&got, &want} {
			r.Stdout = listedTime.ReplaceAllString(r.Stdout, "TIME")
			if loose[i] && r.Stderr != "" {
				r.Stderr = "some error"
			}
		}
		if got != want {
			t.Errorf("%s\nherdfs fs: exit code %d\n%s%s\nhdfs dfs: exit code %d\n%s%s",
				strings.Join(args, " "), got.Code, got.Stdout, got.Stderr, want.Code, want.Stdout, want.Stderr)
		}
	}
	wantSame(t, "local files", readTree(t, ourDir), readTree(t, theirDir))
}

func sampleFiles(t *testing.T) string {
	dir := t.TempDir()
	for name, size := range map[string]int{
		"one": 3, "tree/empty": 0, "tree/é": 1536, "tree/k": 1024, "tree/[x]": 1, "tree/m": blockSize - 1, "tree/sub/a": 5, "tree/sub/b c": 6,
	} {
		must(t, os.MkdirAll(filepath.Dir(filepath.Join(dir, name)), 0o755))
		must(t, os.WriteFile(filepath.Join(dir, name), randomBytes(name, size), 0o644))
	}
	return dir
}

func (c cluster) runInOneJVM(t *testing.T, dir string, commands [][]string) (results []clitest.Result) {
	tools := startTools(t, c.confDir, dir)
	for _, args := range commands {
		results = append(results, tools.run(t, append([]string{"dfs"}, args...)...))
	}
	return results
}

func javaSource(class string) string {
	return filepath.Join(hadooptest.Root(), "compat", "java", class+".java")
}
