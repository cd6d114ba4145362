package volume

import (
	"errors"
	"fmt"
	"io/fs"
	"path/filepath"
	"slices"
	"strconv"

	"herdfs/internal/disk"
	"herdfs/internal/javaprops"
)

const versionFile = "VERSION"

// properties is a VERSION file.
type properties map[string]string

func volumeVersion(id Identity) properties {
	return properties{
		"layoutVersion": strconv.Itoa(LayoutVersion),
		"storageType":   "DATA_NODE",
		"storageID":     id.StorageID,
		"datanodeUuid":  id.DatanodeID,
		"clusterID":     id.ClusterID,
		"cTime":         "0",
	}
}

func poolVersion(ns Namespace) properties {
	return properties{
		"layoutVersion": strconv.Itoa(LayoutVersion),
		"blockpoolID":   ns.PoolID,
		"namespaceID":   strconv.Itoa(int(ns.ID)),
		"cTime":         strconv.FormatInt(ns.CTime, 10),
	}
}

// readVersion reads the VERSION file of dir. It returns nil and no error only if
// dir holds nothing, so that formatting it can lose nothing.
func readVersion(fsys disk.FS, dir string) (properties, error) {
	names, err := fsys.List(dir)
	if err != nil && !errors.Is(err, fs.ErrNotExist) {
		return nil, err
	}
	if len(names) == 0 || slices.Equal(names, []string{versionFile + disk.TempSuffix}) {
		return nil, nil
	}
	if !slices.Contains(names, versionFile) {
		return nil, fmt.Errorf("%q is not empty, but has no VERSION file", dir)
	}
	name := filepath.Join(dir, versionFile)
	text, err := disk.ReadFile(fsys, name)
	if err != nil {
		return nil, err
	}
	p := javaprops.Parse(text)
	if got := p["layoutVersion"]; got != strconv.Itoa(LayoutVersion) {
		return nil, fmt.Errorf("%q has layout version %q, and only %d is supported", name, got, LayoutVersion)
	}
	return p, nil
}

func writeVersion(fsys disk.FS, dir string, p properties) error {
	if err := disk.MkdirAll(fsys, dir); err != nil {
		return err
	}
	return disk.WriteFile(fsys, filepath.Join(dir, versionFile), javaprops.Format(p))
}
