package devcluster

import (
	"errors"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"strconv"
	"strings"

	"herdfs/internal/config"
	"herdfs/internal/disk"
)

// A directory is a cluster's home on disk, locked for as long as it runs:
//
//	in_use.lock
//	conf/                  client configuration, rewritten at each start
//	store/                 the embedded store, unless another is named
//	datanode1/volume1/...  blocks, in Hadoop's layout
//
// The lock is taken before anything is touched. The servers lock their own
// storage too, but a MySQL store admits any number of namenodes.
type directory struct {
	path string
	lock io.Closer
	// What earlier runs left: the highest datanode and volume numbers.
	datanodes, volumes int
}

const (
	datanodePrefix = "datanode"
	volumePrefix   = "volume"
)

func datanodeName(i int) string { return datanodePrefix + strconv.Itoa(i+1) }

func (d *directory) confDir() string  { return filepath.Join(d.path, "conf") }
func (d *directory) storeDir() string { return filepath.Join(d.path, "store") }

func (d *directory) volumeDir(datanode, volume int) string {
	return filepath.Join(d.path, datanodeName(datanode), volumePrefix+strconv.Itoa(volume+1))
}

func openDirectory(path string) (*directory, error) {
	if path == "" {
		return nil, errors.New("no directory is named for the cluster")
	}
	path, err := filepath.Abs(path)
	if err != nil {
		return nil, err
	}
	if strings.ContainsAny(path, ",\n") || strings.Contains(path, "${") {
		return nil, fmt.Errorf("directory %q: Hadoop's settings cannot name a path with a comma, a line break or ${", path)
	}
	if err := disk.MkdirAll(disk.Real{}, path); err != nil {
		return nil, err
	}
	lock, err := disk.Real{}.Lock(filepath.Join(path, "in_use.lock"))
	if errors.Is(err, disk.ErrLocked) {
		return nil, fmt.Errorf("directory %s is in use by another cluster", path)
	}
	if err != nil {
		return nil, err
	}
	d := &directory{path: path, lock: lock}
	if err := d.survey(); err != nil {
		return nil, errors.Join(err, lock.Close())
	}
	return d, nil
}

// survey finds what earlier runs left.
func (d *directory) survey() error {
	datanodes, err := numbered(d.path, datanodePrefix)
	if err != nil {
		return err
	}
	for _, n := range datanodes {
		volumes, err := numbered(filepath.Join(d.path, datanodeName(n-1)), volumePrefix)
		if err != nil {
			return err
		}
		for _, v := range volumes {
			d.datanodes, d.volumes = max(d.datanodes, n), max(d.volumes, v)
		}
	}
	// Configuration is written only once datanodes have run, so any that is here
	// without them is somebody's own.
	for _, name := range []string{config.CoreSite, config.HDFSSite} {
		file := filepath.Join(d.confDir(), name)
		if _, err := os.Lstat(file); err == nil && d.datanodes == 0 {
			return fmt.Errorf("%s would be overwritten; name a directory of the cluster's own", file)
		}
	}
	return nil
}

// numbered returns each N for which dir has an entry called prefix+N.
func numbered(dir, prefix string) ([]int, error) {
	entries, err := os.ReadDir(dir)
	if err != nil {
		return nil, err
	}
	var numbers []int
	for _, e := range entries {
		if n, _ := strconv.Atoi(strings.TrimPrefix(e.Name(), prefix)); n > 0 && e.Name() == prefix+strconv.Itoa(n) {
			numbers = append(numbers, n)
		}
	}
	return numbers, nil
}
