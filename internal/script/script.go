// Package script runs the scripts in testdata/namespace against a namenode, over
// RPC. The same scripts run against Apache's namenode, which keeps their expected
// answers honest.
//
// A line is a command, its arguments and options, an arrow, and the answer:
//
//	mkdirs /a mode=700 as=alice -> true
//	stat /a/b as=bob            -> AccessControlException: Permission denied
//
// An exception is its simple class name, and optionally the start of its message.
// With no arrow the command must succeed with "ok" or "true". An argument may be a
// quoted Go string. The user "super" is whoever started the namenode, and is the
// default. proxy=NAME has that user act for the one in as=. zone=NAME and routing=NAME
// are what the caller says of itself. Lines that start with # are comments.
//
// A client's command that has call=NAME is sent under an identity that follows
// from NAME alone. Another with that name, from any session, is a resend. With later=N it
// is instead that caller's Nth call after it. A datanode's report takes both options too.
package script

import (
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"regexp"
	"strconv"
	"strings"
	"testing"

	"herdfs/hadooprpc"
	"herdfs/internal/hadooptest"
)

// Settings are what the scripts expect of the namenode's configuration.
func Settings() map[string]string {
	return map[string]string{
		"hadoop.user.group.static.mapping.overrides": "alice=staff,ops;bob=staff;carol=;admin=supergroup",

		"hadoop.proxyuser.hive.hosts":  "10.0.0.1, 127.0.0.0/8",
		"hadoop.proxyuser.hive.groups": "ops",
		"hadoop.proxyuser.hive.users":  "carol",
		"hadoop.proxyuser.far.hosts":   "10.0.0.1",
		"hadoop.proxyuser.far.users":   "*",
		"fs.protected.directories":     "/guarded/a/b, /guarded/c/",

		"dfs.ls.limit":                                "4",
		"dfs.batched.ls.limit":                        "5",
		"dfs.namenode.list.openfiles.num.responses":   "2",
		"dfs.namenode.fs-limits.max-directory-items":  "12",
		"dfs.namenode.fs-limits.max-blocks-per-file":  "4",
		"dfs.namenode.fs-limits.max-xattrs-per-inode": "4",
		"dfs.namenode.accesstime.precision":           "0",
		"dfs.namenode.redundancy.considerLoad":        "false",
		"herdfs.namenode.report.wait":                 "0",
	}
}

// RunAll runs each script as a subtest, on the namenode at addr. It empties the
// namespace after each.
func RunAll(t *testing.T, addr string) {
	files, err := filepath.Glob(filepath.Join(hadooptest.Root(), "testdata", "namespace", "*.txt"))
	if err != nil || len(files) == 0 {
		t.Fatalf("no scripts found: %v", err)
	}
	for _, file := range files {
		t.Run(strings.TrimSuffix(filepath.Base(file), ".txt"), func(t *testing.T) {
			text, err := os.ReadFile(file)
			if err != nil {
				t.Fatal(err)
			}
			s := NewSession(t, addr)
			s.Run(string(text))
			s.empty()
		})
	}
}

// Run runs the lines of a script, and reports each wrong answer.
func (s *Session) Run(script string) {
	s.t.Helper()
	for i, line := range strings.Split(script, "\n") {
		if line = strings.TrimSpace(line); line == "" || strings.HasPrefix(line, "#") {
			continue
		}
		command, want, _ := strings.Cut(line, "->")
		if got, want := s.Do(command), strings.TrimSpace(want); !matches(got, want) {
			s.t.Errorf("line %d: %s\n got: %s\nwant: %s", i+1, strings.TrimSpace(command), got, want)
		}
	}
}

func matches(got, want string) bool {
	switch {
	case want == "":
		return got == "ok" || got == "true"
	case strings.HasSuffix(want, "Exception"):
		return strings.HasPrefix(got, want+":")
	case strings.Contains(want, "Exception: "):
		return strings.HasPrefix(got, want)
	default:
		return got == want
	}
}

// Do runs one command and returns its answer.
func (s *Session) Do(line string) string {
	s.t.Helper()
	for name, id := range s.ids {
		line = strings.ReplaceAll(line, name, id)
	}
	c, err := parse(line)
	if err != nil {
		s.t.Fatalf("%s: %v", line, err)
	}
	run, ok := commands[c.name]
	if !ok {
		s.t.Fatalf("%s: no such command", line)
	}
	answer, err := run(s, c)
	if remote, ok := errors.AsType[*hadooprpc.Error](err); ok {
		message, _, _ := strings.Cut(remote.Message, "\n\tat ") // Apache adds its stack.
		return simpleName(remote.Class) + ": " + message
	}
	if err != nil {
		s.t.Fatalf("%s: %v", line, err)
	}
	return answer
}

func simpleName(class string) string { return class[strings.LastIndexAny(class, ".$")+1:] }

type command struct {
	name    string
	args    []string
	options map[string]string
}

var (
	word   = regexp.MustCompile(`"(\\.|[^"])*"|\S+`)
	repeat = regexp.MustCompile(`\{(.+?)\*(\d+)\}`)
)

// parse also expands {ab*3} to ababab.
func parse(line string) (c command, err error) {
	line = repeat.ReplaceAllStringFunc(line, func(match string) string {
		parts := repeat.FindStringSubmatch(match)
		n, _ := strconv.Atoi(parts[2])
		return strings.Repeat(parts[1], n)
	})
	words := word.FindAllString(line, -1)
	c = command{name: words[0], options: map[string]string{}}
	for _, w := range words[1:] {
		switch key, value, isOption := strings.Cut(w, "="); {
		case strings.HasPrefix(w, `"`):
			if w, err = strconv.Unquote(w); err != nil {
				return c, fmt.Errorf("bad quoted argument: %w", err)
			}
			c.args = append(c.args, w)
		case isOption:
			c.options[key] = value
		default:
			c.args = append(c.args, w)
		}
	}
	return c, nil
}

func (c command) text(option, def string) string {
	if value, ok := c.options[option]; ok {
		return value
	}
	return def
}

func (c command) flag(option string, def bool) bool {
	return c.text(option, strconv.FormatBool(def)) == "true"
}

// number reads an option as the wire carries it, negative or not. A malformed one
// is a fault of the script.
func (c command) number(option string, def int64) uint64 {
	base := 10
	if option == "mode" || option == "unmasked" {
		base = 8
	}
	n, err := strconv.ParseInt(c.text(option, strconv.FormatInt(def, base)), base, 64)
	if err != nil {
		panic(err)
	}
	return uint64(n)
}
