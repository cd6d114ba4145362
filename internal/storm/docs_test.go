package storm

import (
	"io/fs"
	"os"
	"regexp"
	"strings"
	"testing"

	"herdfs/internal/hadooptest"
)

func TestEveryTestThatTheDocsCiteExists(t *testing.T) {
	root := os.DirFS(hadooptest.Root())
	declaration, declared := regexp.MustCompile(`(?m)^func (Test\w+)\(`), map[string]bool{}
	err := fs.WalkDir(root, ".", func(name string, _ fs.DirEntry, err error) error {
		if name == ".cache" {
			return fs.SkipDir
		}
		if err != nil || !strings.HasSuffix(name, "_test.go") {
			return err
		}
		source, err := fs.ReadFile(root, name)
		for _, match := range declaration.FindAllSubmatch(source, -1) {
			declared[string(match[1])] = true
		}
		return err
	})
	if err != nil {
		t.Fatal(err)
	}
	page, err := fs.ReadFile(root, "docs/failures.md")
	cited := regexp.MustCompile(`\bTest[A-Z]\w+`).FindAllString(string(page), -1)
	if len(cited) == 0 {
		t.Fatalf("docs/failures.md cites no test: %v", err)
	}
	for _, name := range cited {
		if !declared[name] {
			t.Errorf("docs/failures.md cites %s, which does not exist", name)
		}
	}
}
