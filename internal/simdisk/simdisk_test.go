package simdisk

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"maps"
	"path/filepath"
	"slices"
	"strings"
	"syscall"
	"testing"
	"time"

	"herdfs/internal/bubble"
	"herdfs/internal/disk"
)

func is(t *testing.T, err, want error) {
	t.Helper()
	if !errors.Is(err, want) {
		t.Fatalf("got error %v, want %v", err, want)
	}
}

func second[T any](_ T, err error) error { return err }

// The same calls get the same answers from the machine's own file system.
func TestAnswersAsARealFileSystem(t *testing.T) {
	for root, fsys := range map[string]disk.FS{t.TempDir(): disk.Real{}, "/": New(1, 1<<20).Mount()} {
		at := func(name string) string { return filepath.Join(root, name) }
		is(t, disk.MkdirAll(fsys, at("a/b")), nil)
		f, err := fsys.Create(at("a/f"))
		is(t, err, nil)
		is(t, second(f.WriteAt([]byte("hello"), 2)), nil)
		is(t, second(fsys.Create(at("a/f"))), fs.ErrExist)
		is(t, second(fsys.Create(at("c/f"))), fs.ErrNotExist)
		is(t, second(fsys.Stat(at("a/f/g"))), syscall.ENOTDIR)
		is(t, fsys.Remove(at("a")), syscall.ENOTEMPTY)
		is(t, fsys.Rename(at("a/f"), at("a/b/g")), nil)
		is(t, second(fsys.Open(at("a/f"))), fs.ErrNotExist)
		reader, err := fsys.Open(at("a/b/g"))
		is(t, err, nil)
		is(t, second(reader.WriteAt([]byte("x"), 0)), syscall.EBADF)
		is(t, disk.RemoveAll(fsys, at("a")), nil)
		is(t, errors.Join(f.Truncate(5), f.Truncate(6), f.Close()), nil)
		is(t, f.Sync(), fs.ErrClosed)
		got := make([]byte, 9)
		if n, err := reader.ReadAt(got, 0); string(got[:n]) != "\x00\x00hel\x00" || !errors.Is(err, io.EOF) {
			t.Errorf("under %s, read %q, %v", root, got[:n], err)
		}
		lock, err := fsys.Lock(at("lock"))
		is(t, err, nil)
		is(t, second(fsys.Lock(at("lock"))), disk.ErrLocked)
		is(t, errors.Join(lock.Close(), reader.Close()), nil)
		if names, err := fsys.List(root); len(names) > 0 || err != nil {
			t.Errorf("under %s, left %q, %v", root, names, err)
		}
	}
}

// survives checks all that the power cuts of many seeds leave of some work. A file is
// shown as its name and the first byte of each sector.
func survives(t *testing.T, work func(*Disk, *Mount), want ...string) {
	t.Helper()
	seen := map[string]bool{}
	bubble.Test(t, func(*testing.T) {
		for seed := range uint64(500) {
			d := New(seed, 1<<20)
			work(d, d.Mount())
			d.CutPower()
			var files []string
			for name := range d.Files() {
				data, _ := d.ReadFile(name)
				name += "="
				for sector := range slices.Chunk(data, sectorSize) {
					name += string(max(sector[0], '0'))
				}
				files = append(files, name)
			}
			slices.Sort(files)
			seen[strings.Join(files, " ")] = true
		}
	})
	slices.Sort(want)
	if got := slices.Sorted(maps.Keys(seen)); !slices.Equal(got, want) {
		t.Errorf("found %q, want %q", got, want)
	}
}

func sectors(letters string) (data []byte) {
	for _, letter := range []byte(letters) {
		data = append(data, bytes.Repeat([]byte{letter}, sectorSize)...)
	}
	return data
}

func TestPowerCut(t *testing.T) {
	synced := func(m *Mount) disk.File {
		is(t, disk.WriteFile(m, "/f", sectors("a")), nil)
		f, err := m.OpenWrite("/f")
		is(t, err, nil)
		return f
	}
	overwrite := func(m *Mount) disk.File {
		f := synced(m)
		is(t, second(f.WriteAt(sectors("bc"), 0)), nil)
		return f
	}
	survives(t, func(_ *Disk, m *Mount) { overwrite(m) }, "/f=a", "/f=b", "/f=a0", "/f=ac", "/f=b0", "/f=bc")
	survives(t, func(_ *Disk, m *Mount) { is(t, overwrite(m).Sync(), nil) }, "/f=bc")
	survives(t, func(_ *Disk, m *Mount) { is(t, synced(m).Truncate(0), nil) }, "/f=a", "/f=")
	survives(t, func(_ *Disk, m *Mount) {
		overwrite(m)
		is(t, m.Rename("/f", "/g"), nil)
		time.Sleep(WriteBack)
	}, "/g=bc")
	survives(t, func(d *Disk, m *Mount) {
		f := overwrite(m)
		d.FailSyncs(1)
		is(t, f.Sync(), syscall.EIO)
		d.FailSyncs(0)
		if data, _ := d.ReadFile("/f"); !bytes.Equal(data, sectors("bc")) {
			t.Error("a failed sync changed the page cache")
		}
		is(t, f.Sync(), nil)
	}, "/f=a0")
	survives(t, func(_ *Disk, m *Mount) {
		synced(m)
		is(t, errors.Join(m.Mkdir("/d"), m.Rename("/f", "/d/f"), m.Remove("/d/f")), nil)
	}, "/f=a", "/d/f=a", "")
	survives(t, func(_ *Disk, m *Mount) {
		is(t, errors.Join(m.Mkdir("/d"), m.Mkdir("/e"), m.SyncDir("/")), nil)
		f, err := m.Create("/d/f")
		is(t, errors.Join(err, f.Sync(), second(m.Create("/e/g")), m.SyncDir("/e")), nil)
	}, "/e/g=", "/d/f= /e/g=")
}

func TestTrapComesBetweenTwoCalls(t *testing.T) {
	steps := 0
	survives(t, func(d *Disk, m *Mount) {
		is(t, disk.WriteFile(m, "/f", sectors("a")), nil)
		steps++
		d.Trap(steps%6, d.CutPower)
		is(t, disk.WriteFile(m, "/f", sectors("b")), ErrKilled)
		is(t, disk.RemoveAll(d.Mount(), "/f"+disk.TempSuffix), nil)
		time.Sleep(WriteBack)
	}, "/f=a", "/f=b")
}

func TestKillKeepsThePageCache(t *testing.T) {
	d := New(1, 1<<20)
	m := d.Mount()
	f, err := m.Create("/f")
	is(t, errors.Join(err, second(f.WriteAt([]byte("kept"), 0)), second(m.Lock("/lock"))), nil)
	if open := fmt.Sprint(d.OpenFiles()); open != "[/f /lock]" {
		t.Errorf("open: %s", open)
	}
	m.Kill()
	is(t, second(f.WriteAt([]byte("lost"), 0)), ErrKilled)
	is(t, m.Remove("/f"), ErrKilled)
	if data, _ := d.ReadFile("/f"); string(data) != "kept" || len(d.OpenFiles()) > 0 {
		t.Errorf("it holds %q, with %q open", data, d.OpenFiles())
	}
	is(t, second(d.Mount().Lock("/lock")), nil)
}

func TestFullAndFailing(t *testing.T) {
	d := New(1, 100)
	m := d.Mount()
	hasFree := func(want int64) {
		t.Helper()
		if usage, err := m.Usage("/"); usage.Available != want || usage.Total != 100 {
			t.Errorf("usage is %+v, %v; want %d free", usage, err, want)
		}
	}
	f, err := m.Create("/f")
	is(t, err, nil)
	d.Fill(3)
	if n, err := f.WriteAt([]byte("hello"), 0); n != 3 || !disk.IsFull(err) {
		t.Errorf("wrote %d bytes, %v", n, err)
	}
	is(t, m.Mkdir("/d"), syscall.ENOSPC)
	is(t, m.Remove("/f"), nil)
	hasFree(0)
	d.FailWrites(1)
	is(t, second(f.WriteAt([]byte("j"), 0)), syscall.EIO)
	is(t, f.Close(), nil)
	hasFree(3)
	d.Unfill()
	hasFree(100)
}
