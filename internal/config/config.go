// Package config reads Hadoop's XML configuration.
//
// [Load] gathers the settings and remembers where each came from. A [Reader]
// expands and converts them one at a time, so a fault in a setting that HerdFS
// never reads stops nothing, and a fault in one that it does read is reported
// with its file, line and key.
package config

import (
	"errors"
	"fmt"
	"io/fs"
	"maps"
	"os"
	"path/filepath"
	"slices"
	"strings"
)

// The files of a configuration directory. Settings in the second win.
const (
	CoreSite = "core-site.xml"
	HDFSSite = "hdfs-site.xml"
)

// Config is a set of settings. It does not change after [Load], and is safe for
// concurrent use.
type Config struct {
	settings map[string]setting // by current key, never by a deprecated one
	dir      string             // where the files are, if there are any
	survey   *Survey            // if one is watching, which is not safe for concurrent use
}

// A setting is one key's value as it was written.
type setting struct {
	key    string // may be a deprecated spelling
	value  string // unexpanded
	final  bool   // later definitions in files are ignored
	origin string // "file:line", or overrideOrigin
}

const overrideOrigin = "command line"

// Load reads core-site.xml and hdfs-site.xml from dir and then applies
// overrides, which win even over final settings, as Hadoop's -D does. One of
// the two files may be missing. An empty dir means overrides only.
func Load(dir string, overrides map[string]string) (*Config, error) {
	c := &Config{settings: make(map[string]setting), dir: dir}
	if dir != "" {
		if err := c.loadDir(dir); err != nil {
			return nil, err
		}
	}
	for _, written := range slices.Sorted(maps.Keys(overrides)) {
		s := setting{key: trim(written), value: overrides[written], origin: overrideOrigin}
		key := currentKey(s.key)
		if _, both := overrides[key]; both && key != written {
			continue // A map has no order, so the current spelling wins.
		}
		c.settings[key] = s
	}
	return c, nil
}

// ParseOverrides turns the arguments of -D flags, each key=value, into the
// overrides of [Load]. The last argument for a key wins.
func ParseOverrides(args []string) (map[string]string, error) {
	overrides := make(map[string]string, len(args))
	for _, arg := range args {
		key, value, ok := strings.Cut(arg, "=")
		if key = trim(key); !ok || key == "" {
			return nil, fmt.Errorf("-D %q: want key=value", arg)
		}
		overrides[key] = value
	}
	return overrides, nil
}

func (c *Config) loadDir(dir string) error {
	info, err := os.Stat(dir)
	if err != nil {
		return fmt.Errorf("configuration directory: %w", err)
	}
	if !info.IsDir() {
		return fmt.Errorf("configuration directory: %s is a file; name the directory that holds it", dir)
	}
	found := false
	for _, name := range []string{CoreSite, HDFSSite} {
		exists, err := c.loadFile(name)
		if err != nil {
			return err
		}
		found = found || exists
	}
	if !found {
		return fmt.Errorf("configuration directory: %s holds neither %s nor %s", dir, CoreSite, HDFSSite)
	}
	return nil
}

// loadFile applies a file of the directory, if it exists.
func (c *Config) loadFile(name string) (exists bool, _ error) {
	path := filepath.Join(c.dir, name)
	// Lstat, because a dangling link is a fault and not an absent file.
	if _, err := os.Lstat(path); errors.Is(err, fs.ErrNotExist) {
		return false, nil
	}
	root, err := parseFile(readFile, path)
	if err != nil {
		return true, err
	}
	return true, c.addProperties(root)
}

// addProperties applies every <property> at or below e, in document order. Like
// Hadoop, it does not care what the elements around them are called.
func (c *Config) addProperties(e *element) error {
	if e.name == "property" {
		s, err := readProperty(e)
		if err != nil {
			return err
		}
		c.add(s)
	}
	for _, child := range e.children {
		if child.name == "name" && e.name != "property" {
			return fmt.Errorf("%s: %s: <name> is inside <%s>, want <property>", child.origin, trim(child.text.String()), e.name)
		}
		if e.name == "property" && child.name != "property" {
			continue
		}
		if err := c.addProperties(child); err != nil {
			return err
		}
	}
	return nil
}

// add applies a definition from a file. As in Hadoop, one without a value
// leaves the earlier value in place, but can still make it final.
func (c *Config) add(s setting) {
	key := currentKey(s.key)
	earlier, defined := c.settings[key]
	switch {
	case earlier.final, earlier.origin == overrideOrigin:
	case s.value == "" && defined:
		earlier.final = s.final
		c.settings[key] = earlier
	default:
		c.settings[key] = s
	}
}

// readProperty reads a <property> whose parts are attributes or child elements.
// It refuses slips that Hadoop would pass over while dropping the setting.
func readProperty(e *element) (setting, error) {
	parts := map[string]string{"name": e.attrs["name"], "value": e.attrs["value"], "final": e.attrs["final"]}
	seen := make(map[string]bool)
	var slip string
	for _, child := range e.children {
		part := strings.ToLower(child.name)
		switch _, known := parts[part]; {
		case !known:
		case part != child.name:
			slip = fmt.Sprintf("<%s> must be written <%s>", child.name, part)
		case seen[part]:
			slip = fmt.Sprintf("more than one <%s> in a <property>", part)
		default:
			parts[part], seen[part] = child.text.String(), true
		}
	}
	s := setting{key: trim(parts["name"]), value: parts["value"], final: trim(parts["final"]) == "true", origin: e.origin}
	switch {
	case slip != "" && s.key != "":
		return s, fmt.Errorf("%s: %s: %s", e.origin, s.key, slip)
	case slip != "":
		return s, fmt.Errorf("%s: %s", e.origin, slip)
	case s.key == "" && trim(s.value) != "":
		return s, fmt.Errorf("%s: a <property> has a value but no name", e.origin)
	}
	return s, nil
}
