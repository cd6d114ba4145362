package volume

import (
	"context"
	"errors"
	"io/fs"
	"path/filepath"
	"strconv"
	"strings"

	"github.com/sirupsen/logrus"

	"herdfs/internal/blocklist"
)

// Scan calls found with each replica in the slice, after mending what a crash
// left half done. It must be called once, before any other use of the slice.
// Block files that make no replica are logged and left where they are.
func (s *Slice) Scan(ctx context.Context, log logrus.FieldLogger, found func(blocklist.Replica)) error {
	sc := &scan{Slice: s, log: log, found: found}
	err := sc.reunite()
	if err == nil {
		err = sc.walk(ctx, s.finalized, blocklist.Finalized)
	}
	if err == nil {
		err = sc.walk(ctx, s.rbw, blocklist.WaitingRecovery)
	}
	return s.Volume.describe(err)
}

type scan struct {
	*Slice
	log   logrus.FieldLogger
	found func(blocklist.Replica)
}

// listing is a directory's entries, sorted by what their names say.
type listing struct {
	data    map[int64]bool
	stamps  map[int64]int64 // from the newest meta file of each block
	subdirs []string
}

func (s *Slice) list(dir string) (listing, error) {
	l := listing{data: map[int64]bool{}, stamps: map[int64]int64{}}
	names, err := s.fs.List(dir)
	if errors.Is(err, fs.ErrNotExist) {
		return l, nil
	}
	for _, name := range names {
		// A name that fails to parse is caught by not being rebuilt.
		idText, stampText, _ := strings.Cut(strings.TrimSuffix(strings.TrimPrefix(name, "blk_"), ".meta"), "_")
		id, _ := strconv.ParseInt(idText, 10, 64)
		stamp, _ := strconv.ParseInt(stampText, 10, 64)
		switch {
		case name == dataName(id):
			l.data[id] = true
		case name == metaName(id, stamp):
			l.stamps[id] = max(l.stamps[id], stamp)
		case strings.HasPrefix(name, "subdir"):
			l.subdirs = append(l.subdirs, filepath.Join(dir, name))
		}
	}
	return l, err
}

// reunite finishes moves between rbw and finalized that stopped between their
// two renames. The meta file always moves first, so the data file follows it.
func (s *scan) reunite() error {
	rbw, err := s.list(s.rbw)
	if err != nil {
		return err
	}
	for id := range rbw.data {
		if _, ok := rbw.stamps[id]; !ok {
			if err := s.follow(id, s.rbw, s.finalizedDir(id)); err != nil {
				return err
			}
		}
	}
	for id := range rbw.stamps {
		if !rbw.data[id] {
			if err := s.follow(id, s.finalizedDir(id), s.rbw); err != nil {
				return err
			}
		}
	}
	return nil
}

// follow moves a block's data file, if it is alone in one directory and its meta
// file alone in the other.
func (s *scan) follow(id int64, fromDir, toDir string) error {
	from, fromErr := s.list(fromDir)
	to, toErr := s.list(toDir)
	if err := errors.Join(fromErr, toErr); err != nil {
		return err
	}
	_, metaStayed := from.stamps[id]
	_, metaMoved := to.stamps[id]
	if metaStayed || !metaMoved || !from.data[id] || to.data[id] {
		return nil
	}
	s.log.WithFields(logrus.Fields{"block": id, "to": toDir}).Info("finishing an interrupted move")
	return s.fs.Rename(filepath.Join(fromDir, dataName(id)), filepath.Join(toDir, dataName(id)))
}

func (s *scan) walk(ctx context.Context, dir string, state blocklist.State) error {
	if err := ctx.Err(); err != nil {
		return err
	}
	l, err := s.list(dir)
	if err != nil {
		return err
	}
	for id := range l.data {
		stamp, ok := l.stamps[id]
		r := blocklist.Replica{ID: id, Stamp: stamp, State: state}
		if !ok || s.dirOf(r) != dir {
			s.log.WithField("file", filepath.Join(dir, dataName(id))).
				Warn("ignoring a block file that has no meta file or is in the wrong directory")
			continue
		}
		if err := s.load(r); err != nil {
			return err
		}
	}
	for id, stamp := range l.stamps {
		if !l.data[id] {
			s.log.WithField("file", filepath.Join(dir, metaName(id, stamp))).Info("removing a meta file that has no block file")
			_ = s.litter.drop(s.fs, id, filepath.Join(dir, metaName(id, stamp))) // It is in nobody's way.
		}
	}
	for _, subdir := range l.subdirs {
		if err := s.walk(ctx, subdir, state); err != nil {
			return err
		}
	}
	return nil
}

func (s *scan) load(r blocklist.Replica) error {
	dataPath, metaPath := s.paths(r)
	data, dataErr := s.fs.Stat(dataPath)
	meta, metaErr := s.fs.Stat(metaPath)
	if err := errors.Join(dataErr, metaErr); err != nil {
		return err
	}
	s.grow(data.Size() + meta.Size())
	r.Length = data.Size()
	if r.State == blocklist.WaitingRecovery {
		log := s.log.WithField("block", r.ID)
		length, err := s.salvage(r, (*Files).coveredLength)
		switch {
		case errors.Is(err, errBadHeader):
			// Reported as empty, so that the namenode decides its fate.
			log.WithError(err).Warn("no byte of an unfinished replica can be verified")
		case err != nil:
			return err
		case length < r.Length:
			log.WithField("bytes", r.Length-length).Info("cut the unverifiable end off an unfinished replica")
		}
		r.Length = length
	}
	s.found(r)
	return nil
}
