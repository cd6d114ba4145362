package config

import (
	"fmt"
	"maps"
	"slices"
	"strings"
	"time"
)

// Reader converts settings to typed values. Its first error sticks: read all
// that is wanted, then check [Reader.Err] once. A method that fails returns its
// default. A key whose value is empty or blank counts as not set.
//
// A Reader is not safe for concurrent use.
type Reader struct {
	conf *Config
	err  error
}

// Reader returns a new Reader of c.
func (c *Config) Reader() *Reader {
	return &Reader{conf: c}
}

// Err returns the first error that r met.
func (r *Reader) Err() error {
	return r.err
}

// Fail records that key is wrong. The error names where the key was set, and
// spells it as it was spelled there.
func (r *Reader) Fail(key string, cause error) {
	if s, ok := r.conf.settings[currentKey(key)]; ok {
		key = s.origin + ": " + s.key
	}
	fault := fmt.Errorf("%s: %w", key, cause)
	r.conf.survey.hear(fault)
	if r.err == nil {
		r.err = fault
	}
}

// WithFile calls read with a Reader that also has the settings in another file of the
// directory, if that exists. They win over all but overrides and final settings. Its
// first error becomes r's.
func (r *Reader) WithFile(name string, read func(*Reader)) {
	wider := &Reader{conf: &Config{settings: maps.Clone(r.conf.settings), dir: r.conf.dir, survey: r.conf.survey}, err: r.err}
	if wider.conf.dir != "" && wider.err == nil {
		if _, wider.err = wider.conf.loadFile(name); wider.err != nil {
			r.conf.survey.hear(wider.err)
		}
	}
	read(wider)
	r.err = wider.err
}

// Has reports whether key is set.
func (r *Reader) Has(key string) bool {
	return r.String(key, "") != ""
}

// Keys returns, in order, the keys that are defined and start with prefix.
func (r *Reader) Keys(prefix string) []string {
	return slices.DeleteFunc(slices.Sorted(maps.Keys(r.conf.settings)), func(key string) bool { return !strings.HasPrefix(key, prefix) })
}

// RequireClass fails if key names a Java class other than the one whose work HerdFS does.
func (r *Reader) RequireClass(key, class string) {
	if named := r.String(key, class); named != class {
		r.Fail(key, fmt.Errorf("HerdFS cannot run the Java class %q; use %s", named, class))
	}
}

// String returns key's value, expanded and trimmed. Variables in def are
// expanded too, so it can be Hadoop's own, like "file://${hadoop.tmp.dir}/dfs/data".
func (r *Reader) String(key, def string) string {
	s, _ := r.conf.lookUp(key)
	for _, raw := range []string{s.value, def} {
		value, err := r.conf.expand(key, raw)
		if err != nil {
			r.Fail(key, err)
			return def
		}
		if value = trim(value); value != "" {
			return value
		}
	}
	return ""
}

// Verbatim is [Reader.String] for a value whose blanks mean something, even if it has
// nothing else. An empty override counts as set too.
func (r *Reader) Verbatim(key, def string) string {
	s, _ := r.conf.lookUp(key)
	if s.value == "" && s.origin != overrideOrigin {
		return def
	}
	value, err := r.conf.expand(key, s.value)
	if err != nil {
		r.Fail(key, err)
		return def
	}
	return value
}

// Strings returns the items of a list.
func (r *Reader) Strings(key string) []string { return SplitList(r.String(key, "")) }

// SplitList returns the items of a list, which commas or line breaks separate.
func SplitList(text string) []string {
	var items []string
	for item := range strings.FieldsFuncSeq(text, func(c rune) bool { return c == ',' || c == '\n' }) {
		if item = trim(item); item != "" {
			items = append(items, item)
		}
	}
	return items
}

// Bool returns a value that is "true" or "false", in any case.
func (r *Reader) Bool(key string, def bool) bool {
	return read(r, key, def, parseBool)
}

// Int returns a decimal or hexadecimal integer from lo to hi.
func (r *Reader) Int(key string, def, lo, hi int) int {
	return int(read(r, key, int64(def), within(int64(lo), int64(hi), parseInt)))
}

// Float returns a number that may have a fraction, after a point.
func (r *Reader) Float(key string, def float64) float64 {
	return read(r, key, def, parseFloat)
}

// Size returns a number of bytes from lo to hi, which may have a binary suffix
// such as the one in "128m".
func (r *Reader) Size(key string, def, lo, hi int64) int64 {
	return read(r, key, def, within(lo, hi, ParseSize))
}

// Duration returns a time such as "30s". A number without a suffix counts in
// unit. The result may be zero or negative, by which some keys mean "off".
func (r *Reader) Duration(key string, def, unit time.Duration) time.Duration {
	return read(r, key, def, func(s string) (time.Duration, error) { return ParseDuration(s, unit) })
}

// Addr returns a network address as host:port.
func (r *Reader) Addr(key, def string) string {
	return read(r, key, def, func(s string) (string, error) { return parseAddr(s, "") })
}

func read[T any](r *Reader, key string, def T, parse func(string) (T, error)) T {
	text := r.String(key, "")
	if text == "" {
		return def
	}
	value, err := parse(text)
	if err != nil {
		r.Fail(key, fmt.Errorf("%q: %w", text, err))
		return def
	}
	return value
}
