package client

import (
	"errors"
	"fmt"
	"io/fs"
	"strings"
	"syscall"

	"herdfs/hadooprpc"
	"herdfs/internal/rpcauth"
)

// Error is a namenode's refusal of a call, as the Java exception that HDFS has for it.
type Error interface {
	error
	// Method returns the name of the call, such as "mkdirs".
	Method() string
	// Exception returns the class, such as "java.io.FileNotFoundException".
	Exception() string
	// Message returns the exception's text. Apache's namenode ends it with a stack trace.
	Message() string
}

// ErrReplicating is what [FileWriter.Close] wraps if every byte is on the datanodes, but
// after two minutes the namenode has yet to hear so from them. Close may be called again.
var ErrReplicating = errors.New("replication in progress")

// IsErrReplicating reports whether err wraps [ErrReplicating].
func IsErrReplicating(err error) bool { return errors.Is(err, ErrReplicating) }

var (
	errEncrypted    = fmt.Errorf("the file is encrypted: %w", errors.ErrUnsupported)
	errMixedCRCs    = errors.New("the file's blocks have CRCs of different kinds or spans")
	errUnfinished   = errors.New("the file is under construction")
	errNoDataKey    = errors.New("the namenode has data transfer encrypted, but gave no key")
	errErasureCoded = fmt.Errorf("the file is erasure-coded: %w", errors.ErrUnsupported)
)

const (
	accessControlException    = "org.apache.hadoop.security.AccessControlException"
	beingCreatedException     = "org.apache.hadoop.hdfs.protocol.AlreadyBeingCreatedException"
	notReplicatedYetException = "org.apache.hadoop.hdfs.server.namenode.NotReplicatedYetException"
	unsupportedException      = "java.lang.UnsupportedOperationException"
	replicaNotFoundException  = "org.apache.hadoop.hdfs.server.datanode.ReplicaNotFoundException"
)

// meanings holds the exceptions that Go has errors for.
var meanings = map[string]error{
	"java.io.FileNotFoundException":                         fs.ErrNotExist,
	"org.apache.hadoop.fs.FileAlreadyExistsException":       fs.ErrExist,
	accessControlException:                                  fs.ErrPermission,
	"org.apache.hadoop.HadoopIllegalArgumentException":      fs.ErrInvalid,
	"org.apache.hadoop.fs.PathIsNotEmptyDirectoryException": syscall.ENOTEMPTY,
}

// remoteError implements [Error].
type remoteError struct{ method, class, message string }

// refusal puts a [*remoteError] in place of a namenode's exception. A failure to authenticate
// keeps its own words, and wraps it.
func refusal(method string, err error) error {
	remote, ok := errors.AsType[*hadooprpc.Error](err)
	if !ok {
		return err
	}
	exception := &remoteError{method: method, class: remote.Class, message: remote.Message}
	if failure, ok := errors.AsType[*rpcauth.Error](err); ok {
		return &rpcauth.Error{Reason: failure.Reason, Cause: exception}
	}
	return exception
}

func (e *remoteError) Method() string    { return e.method }
func (e *remoteError) Exception() string { return e.class }
func (e *remoteError) Message() string   { return e.message }

func (e *remoteError) Error() string {
	return e.class[strings.LastIndex(e.class, ".")+1:] + ": " + e.firstLine()
}

// Unwrap returns Go's error for the exception, or nil.
func (e *remoteError) Unwrap() error {
	switch {
	case e.class == beingCreatedException && strings.HasPrefix(e.method, "create"):
		return fs.ErrExist
	case e.isBelowFile():
		return fs.ErrNotExist
	}
	return meanings[e.class]
}

// isBelowFile reports whether a read or a delete was of a path that leads through a file.
// Namenodes call that a denial of access, though getFileInfo says that nothing is there.
func (e *remoteError) isBelowFile() bool {
	switch e.method {
	case "openWithData", "getListing", "delete":
		return e.class == accessControlException && strings.HasSuffix(e.firstLine(), " (is not a directory)")
	}
	return false
}

func (e *remoteError) firstLine() string {
	line, _, _ := strings.Cut(e.message, "\n")
	return line
}

func isException(err error, class string) bool {
	e, ok := errors.AsType[*remoteError](err)
	return ok && e.class == class
}

// pathError returns err, unless it is nil, as the outcome of an operation on a path.
func (c *Client) pathError(op, name string, err error) error {
	if err == nil {
		return nil
	}
	// os.IsNotExist and its like look no deeper than this.
	if e, ok := err.(*remoteError); ok && e.Unwrap() != nil && !c.options.KeepExceptions { //nolint:errorlint // A wrapper has more to say.
		err = e.Unwrap()
	}
	return &fs.PathError{Op: op, Path: name, Err: err}
}
