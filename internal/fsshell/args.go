package fsshell

import (
	"context"
	"fmt"
	"slices"
	"strconv"
	"strings"
)

// A command is one verb of the shell.
type command struct {
	name     string
	flags    []string
	operands string
	min      int // the fewest operands
	summary  string
	run      func(sh *shell, ctx context.Context, operands []string) error
}

const (
	// threadsFlag is the one flag with a value: how many files to copy at once.
	threadsFlag = "t N"
	// defaultThreads hides the round trips of small files, and costs large ones at most 5 MiB each.
	defaultThreads = 16
	maxThreads     = 1024
)

var commands = []*command{
	{"ls", []string{"R", "d", "h"}, "[PATH...]", 0, "List files and directories", (*shell).ls},
	{"put", []string{"f", threadsFlag}, "LOCAL... [PATH]", 1, "Copy local files and trees in; - is standard input", (*shell).put},
	{"get", []string{"f", threadsFlag}, "PATH... [LOCAL]", 1, "Copy files and trees out", (*shell).get},
	{"cat", nil, "PATH...", 1, "Print files", (*shell).cat},
	{"rm", []string{"r", "R", "f", "skipTrash"}, "PATH...", 1, "Delete, or move to the trash if it is on", (*shell).rm},
	{"mv", nil, "PATH... TARGET", 2, "Rename, or move into a directory", (*shell).mv},
	{"mkdir", []string{"p"}, "PATH...", 1, "Make directories", (*shell).mkdir},
	{"du", []string{"s", "h"}, "[PATH...]", 0, "Show sizes, without and with replicas", (*shell).du},
	{"df", []string{"h"}, "[PATH...]", 0, "Show capacity and free space", (*shell).df},
	{"chmod", []string{"R"}, "MODE PATH...", 2, "Change permissions", (*shell).chmod},
	{"chown", []string{"R"}, "[OWNER][:GROUP] PATH...", 2, "Change owner and group", (*shell).chown},
}

// A usageError is a mistake in the command line itself.
type usageError string

func (e usageError) Error() string { return string(e) }

// An invocation is a parsed command line.
type invocation struct {
	command  *command
	flags    map[string]bool
	threads  int
	operands []string
	confDir  string
	defines  []string
	help     bool
}

// parseArgs reads a command line. It does not use the flag parser of the other
// herdfs commands, because Hadoop's syntax has words after one dash: -skipTrash,
// and -ls for ls. The result names the command, if known, even with an error.
func parseArgs(args []string, confDir string) (invocation, error) {
	call := invocation{flags: make(map[string]bool), threads: defaultThreads, confDir: confDir}
	for len(args) > 0 {
		arg := args[0]
		args = args[1:]
		var err error
		switch {
		case arg == "--":
			call.operands, args = append(call.operands, args...), nil
		case arg == "--help" || arg == "-help" || (call.command == nil && (arg == "-h" || arg == "help")):
			call.help = true
		case (arg == "--conf" || arg == "-D") && len(args) == 0:
			err = usageError(arg + " needs a value")
		case arg == "--conf":
			call.confDir, args = args[0], args[1:]
		case arg == "-D":
			call.defines, args = append(call.defines, args[0]), args[1:]
		case strings.HasPrefix(arg, "--conf="):
			call.confDir = strings.TrimPrefix(arg, "--conf=")
		case strings.HasPrefix(arg, "-D"):
			call.defines = append(call.defines, strings.TrimPrefix(arg, "-D"))
		case call.command == nil:
			call.command, err = findCommand(arg)
		case arg == "-t" && slices.Contains(call.command.flags, threadsFlag):
			args, err = call.setThreads(args)
		case strings.HasPrefix(arg, "-") && arg != "-":
			err = call.setFlags(arg)
		default:
			call.operands = append(call.operands, arg)
		}
		if err != nil {
			return call, err
		}
	}
	return call, call.check()
}

func findCommand(arg string) (*command, error) {
	for _, c := range commands {
		if c.name == strings.TrimPrefix(arg, "-") {
			return c, nil
		}
	}
	return nil, usageError(arg + ": Unknown command")
}

// setFlags takes one flag, or several letters as in -rf.
func (call *invocation) setFlags(arg string) error {
	names := []string{strings.TrimPrefix(arg[1:], "-")}
	if !slices.Contains(call.command.flags, names[0]) {
		names = strings.Split(arg[1:], "")
	}
	for _, name := range names {
		if !slices.Contains(call.command.flags, name) {
			return usageError("Illegal option " + arg)
		}
		call.flags[name] = true
	}
	return nil
}

// setThreads takes the value of -t from the front of args, and returns the rest.
func (call *invocation) setThreads(args []string) (rest []string, err error) {
	if len(args) > 0 {
		if call.threads, err = strconv.Atoi(args[0]); err == nil && 1 <= call.threads && call.threads <= maxThreads {
			return args[1:], nil
		}
	}
	return nil, usageError(fmt.Sprintf("-t needs a number from 1 to %d", maxThreads))
}

func (call *invocation) check() error {
	switch {
	case call.help:
	case call.command == nil:
		return usageError("no command given")
	case len(call.operands) < call.command.min:
		return usageError(fmt.Sprintf("Not enough arguments: expected %d but got %d", call.command.min, len(call.operands)))
	case slices.Contains(call.operands, ""):
		// An unset variable in a script must not come to mean the home directory.
		return usageError("an argument is empty")
	}
	return nil
}

func (c *command) synopsis() string {
	words := []string{c.name}
	for _, flag := range c.flags {
		words = append(words, "[-"+flag+"]")
	}
	return strings.Join(append(words, c.operands), " ")
}

// usage describes c or, if c is nil, every command.
func usage(c *command) string {
	const prefix = "Usage: herdfs fs [--conf DIR] [-D key=value]... "
	if c != nil {
		return prefix + c.synopsis() + "\n"
	}
	var b strings.Builder
	b.WriteString(prefix + "COMMAND\n\nCommands:\n")
	for _, c := range commands {
		fmt.Fprintf(&b, "  %-40s %s\n", c.synopsis(), c.summary)
	}
	b.WriteString("\nA PATH is absolute, relative to /user/NAME, or an hdfs:// URL, and may be a glob.\n")
	fmt.Fprintf(&b, "put and get copy N files at once; the default is %d.\n", defaultThreads)
	return b.String()
}
