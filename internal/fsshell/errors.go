package fsshell

import (
	"errors"
	"fmt"
	"io/fs"
	"strings"
	"syscall"

	"github.com/colinmarc/hdfs/v2"

	"herdfs/hadooprpc"
)

// A pathError says which path a command failed on, in the form and, for the
// common causes, the words of Hadoop's shell. Scripts match them.
type pathError struct {
	shown string
	cause error
}

func (e *pathError) Error() string { return "`" + e.shown + "': " + describe(e.cause) }
func (e *pathError) Unwrap() error { return e.cause }

var commonCauses = []struct {
	err   error
	words string
}{
	{fs.ErrNotExist, "No such file or directory"},
	{fs.ErrExist, "File exists"},
	{fs.ErrPermission, "Permission denied"},
	{syscall.EISDIR, "Is a directory"},
	{syscall.ENOTDIR, "Is not a directory"},
}

func describe(err error) string {
	for _, common := range commonCauses {
		if errors.Is(err, common.err) {
			return common.words
		}
	}
	if target, ok := leadsTo(err); ok {
		return fmt.Sprintf("a symbolic link leads to `%s', and links are not followed", target)
	}
	// Apache's namenode follows its message with a stack trace.
	if remote := hdfs.Error(nil); errors.As(err, &remote) {
		return firstLine(remote.Message())
	}
	if remote, ok := errors.AsType[*hadooprpc.Error](err); ok {
		return firstLine(remote.Message)
	}
	// The path in here may be a temporary one.
	if inner, ok := errors.AsType[*fs.PathError](err); ok {
		return inner.Err.Error()
	}
	return err.Error()
}

func firstLine(s string) string {
	line, _, _ := strings.Cut(s, "\n")
	return line
}
