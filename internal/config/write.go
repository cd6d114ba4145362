package config

import (
	"encoding/xml"
	"errors"
	"fmt"
	"io"
	"maps"
	"os"
	"path/filepath"
	"slices"
	"strings"
)

// Write writes settings as Hadoop's XML, sorted by key.
func Write(w io.Writer, settings map[string]string) error {
	type property struct {
		Name  string `xml:"name"`
		Value string `xml:"value"`
	}
	var document struct {
		XMLName    xml.Name   `xml:"configuration"`
		Properties []property `xml:"property"`
	}
	for _, key := range slices.Sorted(maps.Keys(settings)) {
		document.Properties = append(document.Properties, property{key, settings[key]})
	}
	body, err := xml.MarshalIndent(document, "", "  ")
	if err != nil {
		return err
	}
	_, err = fmt.Fprintf(w, "%s%s\n", xml.Header, body)
	return err
}

// WriteDir writes settings to the two files of a configuration directory, each
// where Hadoop's manuals put it. It makes the directory if need be.
func WriteDir(dir string, settings map[string]string) error {
	core, hdfs := map[string]string{}, map[string]string{}
	for key, value := range settings {
		if strings.HasPrefix(key, "dfs.") {
			hdfs[key] = value
		} else {
			core[key] = value
		}
	}
	if err := os.MkdirAll(dir, 0o755); err != nil {
		return err
	}
	return errors.Join(WriteFile(filepath.Join(dir, CoreSite), core), WriteFile(filepath.Join(dir, HDFSSite), hdfs))
}

// WriteFile is [Write] to a file. A reader of path finds either the earlier file
// or the whole new one.
func WriteFile(path string, settings map[string]string) error {
	f, err := os.CreateTemp(filepath.Dir(path), "."+filepath.Base(path)+".*")
	if err != nil {
		return err
	}
	if err = errors.Join(Write(f, settings), f.Chmod(0o644), f.Sync(), f.Close()); err == nil {
		err = os.Rename(f.Name(), path)
	}
	if err != nil {
		return errors.Join(err, os.Remove(f.Name()))
	}
	return nil
}
