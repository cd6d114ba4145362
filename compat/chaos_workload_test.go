//go:build compat

package compat_test

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"maps"
	"math/rand/v2"
	"path"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"herdfs/internal/clitest"
	"herdfs/internal/hdfspb"
)

const (
	chaosWorkers = 6
	// chaosFiles bounds the files that a worker has, and chaosFileSize is that at which one stops growing.
	chaosFiles    = 10
	chaosFileSize = 2 * blockSize
	chaosRoot     = "/chaos"
)

// chaosDirs are shared by the workers. The first has a quota.
var chaosDirs = []string{chaosRoot + "/capped", chaosRoot + "/free"}

// A chaosFile is what its worker has been told of a closed file.
type chaosFile struct {
	// top is in one of chaosDirs. It is the file, or else a directory with the file at below.
	top, below string
	content    []byte
}

func (f *chaosFile) path() string { return path.Join(f.top, f.below) }

// A chaosWorkload is workers that each change files of their own, so that every answer is known.
//
// A call on the namespace must succeed, since Hadoop's client tries until a namenode answers. It
// gives up sooner on datanodes, so a read or a write may throw. That is a mishap, not a failure,
// as long as nothing that was acknowledged is lost.
type chaosWorkload struct {
	t       *testing.T
	java    jvm
	workers []*chaosWorker
	running sync.WaitGroup
	// ctx ends when the workers are to stop. If one has failed, that is the cause.
	ctx  context.Context
	stop context.CancelCauseFunc
}

type chaosWorker struct {
	prefix         string
	random         *rand.Rand
	pace           time.Duration
	writer, reader *javaClient

	files   []*chaosFile
	serial  int
	done    map[string]int // by command
	mishaps []string
	failure error
}

// startWorkload starts workers that pause for up to pace before each step.
func (c *chaosCluster) startWorkload(seed uint64, pace time.Duration) *chaosWorkload {
	t := c.t
	t.Helper()
	superuser := connect(t, c.addr)
	for _, dir := range chaosDirs {
		must(t, errors.Join(superuser.MkdirAll(dir, 0o777), superuser.Chmod(dir, 0o777)))
	}
	// There is just room for all the names, if each file is two directories down.
	const names, space = 1 + 3*chaosWorkers*chaosFiles, chaosWorkers * chaosFiles * pipelineSize * 4 * chaosFileSize
	quota := &hdfspb.SetQuotaRequest{Path: &chaosDirs[0], NamespaceQuota: new(uint64(names)), StoragespaceQuota: new(uint64(space))}
	must(t, c.inspect(t).client.Call(t.Context(), "setQuota", quota, new(hdfspb.SetQuotaResponse)))

	w := &chaosWorkload{t: t, java: startJVM(t, c.confDir)}
	w.ctx, w.stop = context.WithCancelCause(t.Context())
	t.Cleanup(w.running.Wait) // It runs once the clients have been hung up on.
	for i := range uint64(chaosWorkers) {
		k := &chaosWorker{
			prefix: fmt.Sprintf("w%d-", i), random: rand.New(rand.NewPCG(seed, 1+i)), pace: pace,
			writer: w.java.newClient(t), reader: w.java.newClient(t), done: map[string]int{},
		}
		// The first file loads Java's classes, and gives the first fault something to harm.
		must(t, k.create())
		w.workers = append(w.workers, k)
	}
	for _, k := range w.workers {
		w.running.Go(func() {
			for k.failure == nil && w.ctx.Err() == nil {
				if err := k.step(); err != nil {
					k.failure = fmt.Errorf("at %s: %w", time.Now().Format(time.TimeOnly), err)
					w.stop(k.failure)
				}
			}
		})
	}
	return w
}

func (w *chaosWorkload) wantNoFailure() {
	w.t.Helper()
	must(w.t, context.Cause(w.ctx))
}

// finish stops the workers, and returns their files.
func (w *chaosWorkload) finish() (files []*chaosFile) {
	t := w.t
	t.Helper()
	w.stop(nil)
	w.running.Wait()
	done, total, mishaps := map[string]int{}, 0, []string{}
	for _, k := range w.workers {
		must(t, k.failure)
		for command, count := range k.done {
			done[command], total = done[command]+count, total+count
		}
		files, mishaps = append(files, k.files...), append(mishaps, k.mishaps...)
	}
	slices.Sort(mishaps)
	t.Logf("%d operations were acknowledged: %v; %d threw:\n%s", total, done, len(mishaps), strings.Join(mishaps, "\n"))
	for _, command := range []string{"create", "hflush", "hsync", "close", "append", "abort", "truncate", "rename", "delete", "read", "list"} {
		if done[command] == 0 {
			t.Errorf("no %s succeeded, only %v", command, slices.Sorted(maps.Keys(done)))
		}
	}
	if len(mishaps) > total/20 {
		t.Error("more than one operation in twenty threw")
	}
	return files
}

func (k *chaosWorker) pause() { time.Sleep(time.Duration(k.random.Int64N(int64(k.pace)))) }

// count notes a command that has not failed.
func (k *chaosWorker) count(command string, err error) error {
	if err == nil {
		k.done[command]++
	}
	return err
}

// excuse notes an exception as a mishap, and returns any other error.
func (k *chaosWorker) excuse(err error) error {
	if !errors.Is(err, errThrew) {
		return err
	}
	line, _, _ := strings.Cut(err.Error(), "\n")
	k.mishaps = append(k.mishaps, fmt.Sprintf("%s %.300s", time.Now().Format(time.TimeOnly), line))
	return nil
}

func (k *chaosWorker) step() error {
	k.pause()
	if len(k.files) == 0 {
		return k.create()
	}
	f := oneOf(k.random, k.files)
	switch roll := k.random.IntN(100); {
	case roll < 25 && len(k.files) < chaosFiles:
		return k.create()
	case roll < 30:
		return k.remove(f)
	case roll < 50 && len(f.content) < chaosFileSize:
		return k.append(f)
	case roll < 60:
		return k.truncate(f)
	case roll < 75:
		return k.rename(f)
	case roll < 80:
		return k.list(oneOf(k.random, chaosDirs))
	default:
		return k.read(f)
	}
}

// newName returns a path that has never been used.
func (k *chaosWorker) newName() string {
	k.serial++
	return fmt.Sprint(oneOf(k.random, chaosDirs), "/", k.prefix, k.serial)
}

// newBytes returns from one to most bytes, which no other write has had.
func (k *chaosWorker) newBytes(most int) []byte {
	k.serial++
	return randomBytes(fmt.Sprint(k.prefix, k.serial), 1+k.random.IntN(most))
}

func (k *chaosWorker) create() error {
	f := &chaosFile{top: k.newName(), below: oneOf(k.random, []string{"", "", "dir/file"})}
	if err := k.count("create", k.writer.create(f.path(), pipelineSize)); err != nil {
		return err
	}
	k.files = append(k.files, f)
	return k.write(f)
}

func (k *chaosWorker) append(f *chaosFile) error {
	if err := k.count("append", k.writer.expect("", "append", f.path())); err != nil {
		if err := k.excuse(err); err != nil {
			return err
		}
		return k.abandon(f, nil)
	}
	return k.write(f)
}

// write adds a few pieces to the open file, and then closes or abandons it. Whatever has been
// flushed must be visible to another client.
func (k *chaosWorker) write(f *chaosFile) error {
	// The pieces suit each tier of the store, one block, and several.
	most := oneOf(k.random, []int{300, 20_000, 20_000, 200_000, blockSize})
	for {
		piece, then := k.newBytes(most), oneOf(k.random, []string{"hflush", "hsync", "close"})
		if len(f.content) >= chaosFileSize {
			then = "close"
		}
		if k.random.IntN(25) == 0 {
			then = "abort"
		}
		err := k.count(then, k.writer.write(piece, then))
		if err != nil || then == "abort" {
			if err := k.excuse(err); err != nil {
				return err
			}
			return k.abandon(f, piece)
		}
		if f.content = append(f.content, piece...); then == "close" {
			return nil
		}
		if k.random.IntN(3) == 0 {
			if err := k.read(f); err != nil {
				return err
			}
		}
		k.pause()
	}
}

// abandon has a new client recover a file. It must keep what was acknowledged, and may keep any
// beginning of the bytes that were in doubt.
func (k *chaosWorker) abandon(f *chaosFile, inDoubt []byte) error {
	if err := errors.Join(k.writer.expect("", "abort"), k.writer.expect("", "connect")); err != nil {
		return err
	}
	if err := k.awaitTrue("recoverLease", f.path()); err != nil {
		return err
	}
	var got string
	if err := persist(clitest.Patience, func() (err error) {
		got, err = k.reader.do("read", f.path())
		return err
	}); err != nil {
		return err
	}
	sent := slices.Concat(f.content, inDoubt)
	if len(got) < len(f.content) || !bytes.HasPrefix(sent, []byte(got)) {
		return fmt.Errorf("%s was recovered with %d bytes, of which the first %d are right; %d were acknowledged and %d sent",
			f.path(), len(got), commonPrefix([]byte(got), sent), len(f.content), len(sent))
	}
	f.content = sent[:len(got)]
	return nil
}

// awaitTrue repeats a call on the namespace for as long as it answers false.
func (k *chaosWorker) awaitTrue(words ...string) error {
	var thrown error
	err := persist(clitest.Patience, func() error {
		var answer string
		if answer, thrown = k.writer.do(words...); thrown == nil && answer != "true" {
			return fmt.Errorf("%q still gives %s", words, answer)
		}
		return nil
	})
	return k.count(words[0], errors.Join(err, thrown))
}

// persist repeats try until it succeeds, or else returns its last error. Unlike
// [clitest.Eventually] it is for any goroutine, and for tries that are costly.
func persist(patience time.Duration, try func() error) error {
	for deadline := time.Now().Add(patience); ; time.Sleep(250 * time.Millisecond) {
		if err := try(); err == nil || time.Now().After(deadline) {
			return err
		}
	}
}

func commonPrefix(a, b []byte) (n int) {
	for n < min(len(a), len(b)) && a[n] == b[n] {
		n++
	}
	return n
}

func (f *chaosFile) check(client *javaClient) error {
	got, err := client.do("read", f.path())
	if err == nil && got != string(f.content) {
		err = fmt.Errorf("%s read as %d bytes, of which the first %d are right; %d were acknowledged",
			f.path(), len(got), commonPrefix([]byte(got), f.content), len(f.content))
	}
	return err
}

func (k *chaosWorker) read(f *chaosFile) error {
	err := k.count("read", f.check(k.reader))
	if err != nil && strings.Contains(err.Error(), "FileNotFoundException") {
		return err // No datanode is to blame for that.
	}
	return k.excuse(err)
}

func (k *chaosWorker) truncate(f *chaosFile) error {
	length := k.random.IntN(len(f.content) + 1)
	if k.random.IntN(4) == 0 {
		length -= length % blockSize
	}
	closed, err := k.writer.do("truncate", f.path(), fmt.Sprint(length))
	if f.content = f.content[:length]; k.count("truncate", err) != nil || closed == "true" {
		return err
	}
	return k.awaitTrue("isFileClosed", f.path())
}

func (k *chaosWorker) rename(f *chaosFile) error {
	from := f.top
	f.top = k.newName()
	return k.count("rename", k.writer.expect("true", "rename", from, f.top))
}

func (k *chaosWorker) remove(f *chaosFile) error {
	k.files = slices.DeleteFunc(k.files, func(other *chaosFile) bool { return other == f })
	return k.count("delete", k.writer.expect("true", "delete", f.top))
}

func (k *chaosWorker) list(dir string) error {
	return k.count("list", checkNames(k.reader, dir, k.prefix, k.files))
}

// checkNames fails unless the names in dir that have a prefix are just those of the files there.
func checkNames(client *javaClient, dir, prefix string, files []*chaosFile) error {
	var want []string
	for _, f := range files {
		if path.Dir(f.top) == dir {
			want = append(want, path.Base(f.top))
		}
	}
	listing, err := client.do("list", dir)
	got := slices.DeleteFunc(strings.Fields(listing), func(name string) bool { return !strings.HasPrefix(name, prefix) })
	if slices.Sort(want); err == nil && !slices.Equal(got, want) {
		err = fmt.Errorf("%s lists %v, want %v", dir, got, want)
	}
	return err
}
