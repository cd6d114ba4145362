package webhdfs

import (
	"cmp"
	"fmt"
	"math"
	"net/url"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"unicode/utf8"
)

// A parser reads a query's parameters as Apache does. It keeps its first error.
type parser struct {
	values map[string][]string // by name in lower case; none is empty
	err    error
}

// newParser does without [url.ParseQuery], which drops a value that holds a semicolon.
func newParser(query string) *parser {
	p := &parser{values: make(map[string][]string)}
	for pair := range strings.SplitSeq(query, "&") {
		name, escaped, _ := strings.Cut(pair, "=")
		if plain, err := url.QueryUnescape(name); err == nil {
			name = strings.ToLower(plain)
		}
		switch value, err := url.QueryUnescape(escaped); {
		case err != nil:
			p.fail(name, "%v", err)
		case !utf8.ValidString(value):
			p.fail(name, "it is not UTF-8")
		case value != "":
			p.values[name] = append(p.values[name], value)
		}
	}
	return p
}

// BadParameter returns the error for a parameter's value.
func BadParameter(name, format string, args ...any) error {
	return Errorf(IllegalArgument, `Invalid value for webhdfs parameter "%s": %s`, name, fmt.Sprintf(format, args...))
}

func (p *parser) fail(name, format string, args ...any) {
	p.err = cmp.Or(p.err, BadParameter(name, format, args...))
}

// text returns a parameter's first value.
func (p *parser) text(name string) string {
	if values := p.values[name]; len(values) > 0 {
		return values[0]
	}
	return ""
}

// nullable is text for a parameter that Java's clients send as "null" if they have none.
func (p *parser) nullable(name string) string {
	if text := p.text(name); text != "null" {
		return text
	}
	return ""
}

var fsActionPattern = pattern{regexp.MustCompile(`\A[r-][w-][x-]\z`), "[r-][w-][x-]"}

func (p *parser) matching(name string, want pattern) string {
	text := p.text(name)
	if text != "" && !want.MatchString(text) {
		p.fail(name, `Invalid value: "%s" does not belong to the domain %s`, text, want.source)
	}
	return text
}

// path drops doubled and final slashes.
func (p *parser) path(name string) string {
	text := p.text(name)
	switch {
	case text == "":
		return ""
	case text[0] != '/':
		p.fail(name, `Invalid parameter value: %s = "%s" is not an absolute path.`, name, text)
	}
	return "/" + strings.Join(strings.FieldsFunc(text, func(r rune) bool { return r == '/' }), "/")
}

func (p *parser) flag(name string, def bool) bool {
	switch text := p.text(name); strings.ToLower(text) {
	case "":
	case "true":
		return true
	case "false":
		return false
	default:
		p.fail(name, `Failed to parse "%s" to Boolean.`, text)
	}
	return def
}

// A numeric is a kind of number.
type numeric struct {
	name        string
	radix, bits int
	most        int64
}

var (
	short   = numeric{"short integer", 10, 16, math.MaxInt16}
	integer = numeric{"integer", 10, 32, math.MaxInt32}
	long    = numeric{"long integer", 10, 64, math.MaxInt64}
	mode    = numeric{"short integer", 8, 16, 0o1777}
)

func (p *parser) number(name string, kind numeric, def, least int64) int64 {
	text := p.nullable(name)
	if text == "" {
		return def
	}
	format := func(n int64) string { return strconv.FormatInt(n, kind.radix) }
	n, err := strconv.ParseInt(text, kind.radix, kind.bits)
	switch {
	case err != nil:
		p.fail(name, `Failed to parse "%s" as a radix-%d %s.`, text, kind.radix, kind.name)
	case n < least:
		p.fail(name, "Invalid parameter range: %s = %s < %s", name, format(n), format(least))
	case n > kind.most:
		p.fail(name, "Invalid parameter range: %s = %s > %s", name, format(n), format(kind.most))
	}
	return n
}

// An enum is one of Hadoop's.
type enum struct {
	class     string
	constants []string
}

var (
	xattrCodec   = enum{"XAttrCodec", []string{"TEXT", "HEX", "BASE64"}}
	xattrSetFlag = enum{"XAttrSetFlag", []string{"CREATE", "REPLACE"}}
	renameOption = enum{"Options.Rename", []string{"NONE", "OVERWRITE", "TO_TRASH"}}
	createFlag   = enum{"CreateFlag", []string{
		"CREATE", "OVERWRITE", "APPEND", "SYNC_BLOCK", "LAZY_PERSIST", "NEW_BLOCK", "NO_LOCAL_WRITE", "SHOULD_REPLICATE",
		"IGNORE_CLIENT_LOCALITY", "NO_LOCAL_RACK",
	}}
)

func (p *parser) constant(name, text string, of enum) string {
	text = strings.ToUpper(strings.TrimSpace(text))
	if !slices.Contains(of.constants, text) {
		p.fail(name, "No enum constant org.apache.hadoop.fs.%s.%s", of.class, text)
	}
	return text
}

// A Set is constants of one of Hadoop's enums, in upper case.
type Set []string

// Has reports whether a constant is in the set.
func (s Set) Has(constant string) bool { return slices.Contains(s, constant) }

func (s Set) String() string { return strings.Join(s, ",") }

func (p *parser) set(name string, of enum) Set {
	var given Set
	if text := p.text(name); text != "" {
		// Apache's namenode escapes the commas twice in a redirect.
		for item := range strings.SplitSeq(strings.ReplaceAll(text, "%2C", ","), ",") {
			given = append(given, p.constant(name, item, of))
		}
	}
	return slices.DeleteFunc(slices.Clone(of.constants), func(c string) bool { return !given.Has(c) })
}
