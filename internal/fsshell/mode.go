package fsshell

import (
	"fmt"
	"io/fs"
	"regexp"
	"strconv"
	"strings"
)

// A modeChange gives a file's new permissions from its old ones.
type modeChange func(old fs.FileMode, isDir bool) fs.FileMode

func parseOctalMode(text string) (fs.FileMode, bool) {
	const stickyBit = 0o1000
	bits, err := strconv.ParseUint(text, 8, 10)
	mode := fs.FileMode(bits).Perm()
	if bits&stickyBit != 0 {
		mode |= fs.ModeSticky
	}
	return mode, err == nil
}

var modeClause = regexp.MustCompile(`^([ugoa]*)([-+=])([rwxXt]*)$`)

// parseMode reads chmod's argument: octal such as 1777, or clauses such as
// "u+x,go-w". HDFS has no set-user-id or set-group-id bits.
func parseMode(text string) (modeChange, error) {
	if bits, ok := parseOctalMode(text); ok && len(text) >= 3 {
		return func(fs.FileMode, bool) fs.FileMode { return bits }, nil
	}
	var clauses [][]string
	for clause := range strings.SplitSeq(text, ",") {
		match := modeClause.FindStringSubmatch(strings.TrimSpace(clause))
		if match == nil {
			return nil, fmt.Errorf("mode %q is neither octal, such as 755, nor symbolic, such as u+x,go-w", text)
		}
		clauses = append(clauses, match)
	}
	return func(mode fs.FileMode, isDir bool) fs.FileMode {
		searchable := isDir || mode&0o111 != 0
		for _, clause := range clauses {
			mode = applyClause(mode, clause[1], clause[2], clause[3], searchable)
		}
		return mode
	}, nil
}

var (
	classBits = map[rune]fs.FileMode{'u': 0o700, 'g': 0o070, 'o': 0o007, 'a': 0o777}
	rightBits = map[rune]fs.FileMode{'r': 0o444, 'w': 0o222, 'x': 0o111, 'X': 0o111, 't': fs.ModeSticky}
)

func applyClause(mode fs.FileMode, classes, op, rights string, searchable bool) fs.FileMode {
	if classes == "" {
		classes = "a"
	}
	var scope, bits fs.FileMode
	for _, class := range classes {
		scope |= classBits[class]
	}
	for _, right := range rights {
		if right != 'X' || searchable {
			bits |= rightBits[right] & (scope | fs.ModeSticky)
		}
	}
	switch op {
	case "+":
		return mode | bits
	case "-":
		return mode &^ bits
	}
	return mode&^scope | bits
}
