// Package javaprops reads and writes the part of Java's properties format that Properties.store
// writes, as in Hadoop's VERSION files.
package javaprops

import (
	"fmt"
	"maps"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"unicode/utf16"
)

// Parse returns the properties in a file.
func Parse(text []byte) map[string]string {
	p := map[string]string{}
	for line := range strings.Lines(string(text)) {
		if key, value, ok := strings.Cut(line, "="); ok && !strings.HasPrefix(line, "#") {
			p[strings.TrimSpace(key)] = unescape(strings.TrimRight(strings.TrimLeft(value, " \t"), "\r\n"))
		}
	}
	return p
}

// Format returns a file of the properties, whose keys must need no escapes.
func Format(p map[string]string) []byte {
	var text []byte
	for _, key := range slices.Sorted(maps.Keys(p)) {
		text = fmt.Appendf(text, "%s=%s\n", key, escape(p[key]))
	}
	return text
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
