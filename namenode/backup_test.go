package namenode

import (
	"context"
	"fmt"
	"io"
	"io/fs"
	"path"
	"path/filepath"
	"strings"
	"sync"
	"sync/atomic"
	"testing"

	"herdfs/client"
	"herdfs/dal"
	"herdfs/internal/admin"
	"herdfs/internal/backup"
	"herdfs/internal/config"
	"herdfs/internal/ndbrules"
	"herdfs/internal/storetest"
	"herdfs/ndbschema"
)

// backUp has a namenode make a backup, and returns its path.
func backUp(t *testing.T, node *Node) string {
	t.Helper()
	file, err := tryBackUp(t, node)
	must(t, err)
	return file
}

func tryBackUp(t *testing.T, node *Node) (string, error) {
	conf, err := config.Load("", map[string]string{"fs.defaultFS": "hdfs://" + node.Addr()})
	must(t, err)
	operator, err := admin.New(conf, "")
	must(t, err)
	defer operator.Close()
	file := filepath.Join(t.TempDir(), "backup")
	_, err = backup.Save(t.Context(), file, func(out io.Writer) error { return operator.Backup(t.Context(), out) })
	return file, err
}

// emptyLike returns a cluster with c's settings, whose store is not formatted.
func (c *cluster) emptyLike() (*cluster, dal.Store) {
	store := ndbrules.New(storetest.Seed(c.t), ndbrules.Options{Layouts: ndbschema.Layouts()})
	empty := &cluster{t: c.t, runner: dal.NewRunner(store, dal.Options{}), opts: c.opts}
	c.t.Cleanup(empty.runner.Close)
	empty.opts.Store = lend(store)
	return empty, store
}

func goClientOf(t *testing.T, node *Node) *client.Client {
	fsys, err := client.New(node.Addr())
	must(t, err)
	t.Cleanup(func() { must(t, fsys.Close()) })
	return fsys
}

// Each worker has a tree that it moves back and forth, and in which it replaces file n by n+1.
func TestABackupUnderLoadIsOfOneMoment(t *testing.T) {
	const workers = 4
	text := func(name string) []byte { return []byte(strings.Repeat(name+" ", 900)) }
	small := map[string]string{"herdfs.smallfiles.enabled": "true"}
	storetest.Each(t, ndbschema.Layouts(), func(t *testing.T, store dal.Store) {
		c := newClusterWith(t, store, small)
		c.opts.Store = unclosed(store)
		nodes := []*Node{c.start(nil), c.start(nil)}
		ctx, stop := context.WithCancel(t.Context())
		var working sync.WaitGroup
		defer working.Wait()
		defer stop()
		var done [workers]atomic.Int64
		for w := range workers {
			fsys, here, there := goClientOf(t, nodes[w%2]), fmt.Sprint("/a/", w), fmt.Sprint("/z/", w)
			must(t, fsys.MkdirAll(here, 0o755))
			must(t, fsys.MkdirAll("/z", 0o755))
			working.Go(func() {
				for n := 1; ctx.Err() == nil; n++ {
					err := fsys.WriteFile(fmt.Sprint(here, "/", n), text(fmt.Sprint(n)), 0o644)
					if err == nil {
						err = fsys.Rename(here, there)
					}
					if here, there = there, here; err == nil {
						err = fsys.RemoveAll(fmt.Sprint(here, "/", n-1))
					}
					if err != nil {
						t.Error(err)
						stop()
					}
					done[w].Store(int64(n))
				}
			})
		}
		var before [workers]int64
		for w := range workers {
			eventually(t, "some work", func() bool { return done[w].Load() > 2 || ctx.Err() != nil })
			before[w] = done[w].Load()
		}
		file := backUp(t, nodes[0])
		stop()
		working.Wait()

		restored, _ := c.emptyLike()
		must(t, Restore(t.Context(), restored.opts, file))
		fsys := goClientOf(t, restored.start(nil))
		found := map[string][]int64{}
		must(t, fsys.Walk("/", func(name string, info fs.FileInfo, err error) error {
			if err != nil || info.IsDir() {
				return err
			}
			var n int64
			_, _ = fmt.Sscan(info.Name(), &n)
			worker := path.Base(path.Dir(name))
			found[worker] = append(found[worker], n)
			if got, err := fsys.ReadFile(name); err != nil || string(got) != string(text(info.Name())) {
				t.Errorf("%s has %d other bytes, %v", name, len(got), err)
			}
			return nil
		}))
		for w := range workers {
			files := found[fmt.Sprint(w)]
			if n := len(files); n == 0 || n > 2 || files[0] < before[w] || (n == 2 && files[0]+1 != files[1] && files[1]+1 != files[0]) {
				t.Errorf("worker %d had made file %d before the backup, which has its files %v", w, before[w], files)
			}
		}
		restored.checkTables()
	})
}

// unclosed is [lend] for a store whose snapshots are to be used.
func unclosed(store dal.Store) dal.Store {
	if native, ok := store.(dal.MomentStore); ok && native.HasMoments() {
		if _, local := store.(dal.LocalStore); !local {
			return lentWithMoments{native}
		}
	}
	return lend(store)
}

type lentWithMoments struct{ dal.MomentStore }

func (lentWithMoments) Close() error { return nil }
