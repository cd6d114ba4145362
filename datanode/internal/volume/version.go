package volume

import (
	"errors"
	"fmt"
	"io/fs"
	"maps"
	"path/filepath"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"unicode/utf16"

	"herdfs/internal/disk"
)

const versionFile = "VERSION"

// properties is a VERSION file: the part of Java's properties format that
// Properties.store writes.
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
	p := properties{}
	for line := range strings.Lines(string(text)) {
		if key, value, ok := strings.Cut(line, "="); ok && !strings.HasPrefix(line, "#") {
			p[strings.TrimSpace(key)] = unescape(strings.TrimRight(strings.TrimLeft(value, " \t"), "\r\n"))
		}
	}
	if got := p["layoutVersion"]; got != strconv.Itoa(LayoutVersion) {
		return nil, fmt.Errorf("%q has layout version %q, and only %d is supported", name, got, LayoutVersion)
	}
	return p, nil
}

func writeVersion(fsys disk.FS, dir string, p properties) error {
	var text []byte
	for _, key := range slices.Sorted(maps.Keys(p)) {
		text = fmt.Appendf(text, "%s=%s\n", key, escape(p[key]))
	}
	if err := disk.MkdirAll(fsys, dir); err != nil {
		return err
	}
	return disk.WriteFile(fsys, filepath.Join(dir, versionFile), text)
}

func escape(value string) string {
	var b []byte
	for _, unit := range utf16.Encode([]rune(value)) {
		if unit > ' ' && unit <= '~' && unit != '\\' {
			b = append(b, byte(unit))
		} else {
			b = fmt.Appendf(b, `\u%04X`, unit)
		}
	}
	return string(b)
}

// escapes matches one escaped character, or a run of UTF-16 units.
var escapes = regexp.MustCompile(`(\\u[[:xdigit:]]{4})+|\\.`)

func unescape(value string) string {
	return escapes.ReplaceAllStringFunc(value, func(m string) string {
		if len(m) < len(`\u0000`) {
			if i := strings.IndexByte("tnrf", m[1]); i >= 0 {
				return "\t\n\r\f"[i : i+1]
			}
			return m[1:]
		}
		var units []uint16
		for hex := range strings.SplitSeq(m[2:], `\u`) {
			unit, _ := strconv.ParseUint(hex, 16, 16) // the pattern admits only what parses
			units = append(units, uint16(unit))
		}
		return string(utf16.Decode(units))
	})
}
