package restore_test

import (
	"errors"
	"fmt"
	"io"
	"io/fs"
	"maps"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/sirupsen/logrus"

	"herdfs/client"
	"herdfs/dal"
	"herdfs/datanode"
	"herdfs/internal/admin"
	"herdfs/internal/backup"
	"herdfs/internal/clitest"
	"herdfs/internal/config"
	"herdfs/internal/porttest"
	"herdfs/internal/stores"
	"herdfs/internal/storetest"
	"herdfs/internal/tablecheck"
	"herdfs/namenode"
	"herdfs/ndbschema"
)

func TestMain(m *testing.M) { storetest.Main(m) }

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// A site has a datanode that runs throughout, while the namenode changes stores.
type site struct {
	t        *testing.T
	opts     namenode.Options
	node     *namenode.Node
	fs       *client.Client
	operator *admin.Client
	volume   string
}

func newStore(t *testing.T, kind string) string {
	if kind == "embedded" {
		return t.TempDir()
	}
	url, drop, err := storetest.Server(t).NewDatabase()
	must(t, err)
	t.Cleanup(func() { must(t, drop()) })
	return url
}

func newSite(t *testing.T, store string) *site {
	log := logrus.New()
	log.SetOutput(io.Discard)
	addr := porttest.New(t, 0).Inside(0)
	common := map[string]string{"fs.defaultFS": "hdfs://" + addr, "dfs.heartbeat.interval": "50ms", "dfs.replication": "1"}
	s := &site{t: t, volume: t.TempDir(), opts: namenode.Options{Log: log, Settings: map[string]string{
		"herdfs.store": store, "dfs.namenode.http-address": "127.0.0.1:0", "herdfs.namenode.drain.time": "0",
		"herdfs.undelete.retention": "0", "dfs.namenode.redundancy.interval.seconds": "50ms",
	}}}
	maps.Copy(s.opts.Settings, common)
	must(t, namenode.Format(t.Context(), s.opts))
	s.start()
	t.Cleanup(func() { must(t, s.node.Close()) })

	settings := map[string]string{
		"dfs.datanode.data.dir": s.volume, "dfs.datanode.hostname": "127.0.0.1",
		"dfs.datanode.address": "127.0.0.1:0", "dfs.datanode.ipc.address": "127.0.0.1:0", "dfs.datanode.http.address": "127.0.0.1:0",
	}
	maps.Copy(settings, common)
	node, err := datanode.Start(t.Context(), datanode.Options{Settings: settings, Log: log})
	must(t, err)
	t.Cleanup(func() { must(t, node.Close()) })
	conf, err := config.Load("", common)
	must(t, err)
	s.operator, err = admin.New(conf, "")
	must(t, err)
	t.Cleanup(s.operator.Close)
	s.fs, err = client.New(addr)
	must(t, err)
	t.Cleanup(func() { _ = s.fs.Close() }) // A file is left open.
	clitest.Eventually(t, func() error {
		return errors.Join(s.fs.RemoveAll("/closed"), s.fs.WriteFile("/closed", big("closed"), 0o644))
	})
	return s
}

func (s *site) start() {
	node, err := namenode.Start(s.t.Context(), s.opts)
	must(s.t, err)
	s.node = node
}

func (s *site) backUp(write func(io.Writer) error) string {
	file := filepath.Join(s.t.TempDir(), "backup")
	_, err := backup.Save(s.t.Context(), file, write)
	must(s.t, err)
	return file
}

func (s *site) restore(file, store string) {
	must(s.t, s.node.Close())
	s.opts.Settings["herdfs.store"] = store
	must(s.t, namenode.Restore(s.t.Context(), s.opts, file))
	s.start()
}

// big is too large for the store.
func big(word string) []byte { return []byte(strings.Repeat(word, 1+100_000/len(word))) }

func (s *site) add(name string, data []byte) {
	w, err := s.fs.Append(name)
	must(s.t, err)
	_, err = w.Write(data)
	must(s.t, errors.Join(err, w.Close()))
}

func (s *site) want(name string, data []byte) {
	s.t.Helper()
	clitest.Eventually(s.t, func() error {
		if got, err := s.fs.ReadFile(name); err != nil || string(got) != string(data) {
			return errors.Join(err, fmt.Errorf("%s has %d bytes, and not the %d that are wanted", name, len(got), len(data)))
		}
		return nil
	})
}

// replicas maps the files of the datanode's finished blocks to their lengths.
func (s *site) replicas() map[string]int64 {
	names, err := filepath.Glob(filepath.Join(s.volume, "current/BP-*/current/finalized/*/*/blk_*[0-9]"))
	must(s.t, err)
	sizes := map[string]int64{}
	for _, name := range names {
		if info, err := os.Stat(name); err == nil {
			sizes[name] = info.Size()
		}
	}
	return sizes
}

func (s *site) awaitReplicas(n int) {
	s.t.Helper()
	clitest.Eventually(s.t, func() error {
		if got := s.replicas(); len(got) != n {
			return fmt.Errorf("the datanode has %v, want %d replicas", got, n)
		}
		return nil
	})
}

// stopAndCheck returns how many deletions are queued.
func (s *site) stopAndCheck() int64 {
	must(s.t, s.node.Close())
	store, err := stores.Open(s.t.Context(), s.opts.Settings["herdfs.store"], ndbschema.Layouts(), stores.Options{Log: s.opts.Log})
	must(s.t, err)
	runner := dal.NewRunner(store, dal.Options{})
	defer func() { must(s.t, store.Close()) }()
	defer runner.Close()
	faults, err := tablecheck.Check(s.t.Context(), runner)
	if must(s.t, err); len(faults) > 0 {
		s.t.Errorf("the tables have the faults %q", faults)
	}
	queued, err := runner.CountRows(s.t.Context(), ndbschema.Deletions.Layout())
	must(s.t, err)
	return queued
}

func TestAClusterMovesToMySQLAndBack(t *testing.T) {
	database := newStore(t, "mysql")
	s := newSite(t, t.TempDir())
	must(t, s.fs.WriteFile("/small", []byte("small"), 0o640))
	must(t, s.fs.SetXAttr("/small", "user.origin", "here"))
	open, err := s.fs.Create("/open")
	must(t, err)
	var written []byte
	write := func() {
		written = append(written, big("open")...)
		_, err := open.Write(big("open"))
		must(t, errors.Join(err, open.Sync()))
	}
	for i, store := range []string{database, t.TempDir()} {
		write()
		must(t, s.node.Close())
		s.restore(s.backUp(func(out io.Writer) error { return namenode.Backup(t.Context(), s.opts, out) }), store)
		s.want("/closed", big("closed"))
		s.want("/small", []byte("small"))
		if xattrs, err := s.fs.ListXAttrs("/small"); err != nil || xattrs["user.origin"] != "here" {
			t.Errorf("the attributes are %v, %v", xattrs, err)
		}
		must(t, s.fs.WriteFile(fmt.Sprint("/new", i), big("new"), 0o644))
	}
	write()
	must(t, open.Close())
	s.want("/open", written)
	s.want("/new0", big("new"))

	// The datanode obeys the latest store, and the hold on deletions ends by itself.
	must(t, s.fs.Remove("/new0"))
	s.awaitReplicas(3)
	s.stopAndCheck()
}

func TestNothingNewerThanABackupIsDeleted(t *testing.T) {
	for _, kind := range []string{"embedded", "mysql"} {
		t.Run(kind, func(t *testing.T) {
			target := newStore(t, kind)
			s := newSite(t, newStore(t, kind))
			for _, name := range []string{"/appended", "/truncated", "/deleted"} {
				must(t, s.fs.WriteFile(name, big(name), 0o644))
			}
			must(t, s.fs.WriteFile("/grown", []byte("tiny"), 0o644))
			file := s.backUp(func(out io.Writer) error { return s.operator.Backup(t.Context(), out) })

			must(t, s.fs.WriteFile("/newer", big("newer"), 0o644))
			s.add("/appended", []byte("more"))
			s.add("/grown", big("grown and grown again"))
			_, err := s.fs.Truncate("/truncated", 80_000)
			must(t, err)
			s.want("/truncated", big("/truncated")[:80_000])
			must(t, s.fs.Remove("/deleted"))
			clitest.Eventually(t, func() error {
				for _, size := range s.replicas() {
					if size == int64(len(big("/deleted"))) || size == int64(len(big("/truncated"))) {
						return errors.New("the datanode has yet to delete or truncate")
					}
				}
				return nil
			})
			before := s.replicas()

			s.restore(file, target)
			s.want("/closed", big("closed"))
			s.want("/grown", []byte("tiny"))
			if _, err := s.fs.Stat("/newer"); !errors.Is(err, fs.ErrNotExist) {
				t.Errorf("a file from after the backup: %v", err)
			}
			clitest.Eventually(t, func() error {
				if wards, err := s.operator.Quarantines(t.Context()); err != nil || len(wards) != 1 || wards[0].Replicas != 1 {
					return errors.Join(err, fmt.Errorf("the quarantines are %v", wards))
				}
				return nil
			})
			clitest.Eventually(t, func() error {
				_, err := s.operator.EndRollCall(t.Context(), 3)
				return err
			})
			s.want("/appended", big("/appended"))
			for _, name := range []string{"/truncated", "/deleted"} {
				if data, err := s.fs.ReadFile(name); err == nil {
					t.Errorf("%s was read whole, as %d bytes", name, len(data))
				}
			}
			must(t, s.fs.WriteFile("/litter", big("litter"), 0o644))
			must(t, s.fs.Remove("/litter"))
			s.awaitReplicas(len(before))
			if after := s.replicas(); !maps.Equal(after, before) {
				t.Errorf("the datanode had %v, and has %v", before, after)
			}
			if queued := s.stopAndCheck(); queued > 1 { // The litter may not have been reported gone.
				t.Errorf("%d deletions are queued", queued)
			}
		})
	}
}
