package fsshell

import (
	"errors"
	"io"
	"io/fs"
	"math"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"testing/iotest"
	"time"

	"herdfs/internal/bubble"
)

func TestHumanSize(t *testing.T) {
	for n, want := range map[int64]string{
		0: "0", 1023: "1023", 1024: "1 K", 1025: "1.0 K", 1536: "1.5 K", 1<<20 - 1: "1.0 M", 128 << 20: "128 M", math.MaxInt64: "8.0 E",
	} {
		if got := humanSize(n); got != want {
			t.Errorf("%d: got %q, want %q", n, got, want)
		}
	}
}

func TestExpandBraces(t *testing.T) {
	for pattern, want := range map[string]string{
		"a": "a", "{a,b/c}d": "ad b/cd", "{a,{b,c}}{1,2}": "a1 a2 b1 b2 c1 c2", "x{,y}": "x xy", `\{a,b}`: `\{a,b}`, "{[,}],b}": "[,}] b",
	} {
		if got, err := expandBraces(pattern); err != nil || strings.Join(got, " ") != want {
			t.Errorf("%s: got %q, %v; want %s", pattern, got, err, want)
		}
	}
}

func TestProgressAppearsOnlyOnLongCopies(t *testing.T) {
	bubble.Test(t, func(t *testing.T) {
		var out strings.Builder
		sh := &shell{env: Env{Stderr: &out}}
		if sh.newProgress(nil) != nil {
			t.Error("there is a bar without a terminal")
		}
		sh.env.StderrIsTerminal = true
		p := sh.newProgress(func() int64 { return 400 })
		if p.add(100); out.Len() > 0 {
			t.Errorf("a short copy drew %q", out.String())
		}
		time.Sleep(progressDelay)
		if p.add(100); !strings.Contains(out.String(), "50%") {
			t.Errorf("a long copy drew %q", out.String())
		}
		if p.clear(); !strings.HasSuffix(out.String(), " \r") {
			t.Errorf("the bar was not wiped: %q", out.String())
		}
	})
}

func TestLocalWriteIsAllOrNothing(t *testing.T) {
	dir := t.TempDir()
	path := filepath.Join(dir, "f")
	write := func(content io.Reader, overwrite bool) error {
		return localDisk{}.write(t.Context(), path, content, overwrite)
	}
	if err := write(strings.NewReader("first"), false); err != nil {
		t.Fatal(err)
	}
	if err := write(strings.NewReader("second"), false); !errors.Is(err, fs.ErrExist) {
		t.Errorf("writing over a file gave %v", err)
	}
	if err := write(iotest.TimeoutReader(strings.NewReader("half")), true); !errors.Is(err, iotest.ErrTimeout) {
		t.Errorf("a failed read gave %v", err)
	}
	entries, _ := os.ReadDir(dir)
	if got, err := os.ReadFile(path); err != nil || string(got) != "first" || len(entries) != 1 {
		t.Errorf("left %q, %v and %v", got, err, entries)
	}
}
