package webhdfs

import (
	"errors"
	"fmt"
	"net/http"

	"herdfs/hadooprpc"
	"herdfs/internal/web"
)

// The Java exceptions that WebHDFS raises by itself.
const (
	IllegalArgument       = "java.lang.IllegalArgumentException"
	HadoopIllegalArgument = "org.apache.hadoop.HadoopIllegalArgumentException"
	InvalidPath           = "org.apache.hadoop.fs.InvalidPathException"
	Unsupported           = "java.lang.UnsupportedOperationException"
	NotFound              = "java.io.FileNotFoundException"
	EOF                   = "java.io.EOFException"
	Denied                = "org.apache.hadoop.security.AccessControlException"
)

// Errorf returns an exception of a Java class.
func Errorf(class, format string, args ...any) error {
	return &hadooprpc.Error{Class: class, Message: fmt.Sprintf(format, args...)}
}

// statusOf follows Java's tree of classes, in which all that is not named here is an IOException.
func statusOf(err error) int {
	exception, ok := errors.AsType[*hadooprpc.Error](err)
	if !ok {
		return http.StatusForbidden
	}
	switch exception.Class {
	case NotFound:
		return http.StatusNotFound
	case IllegalArgument, HadoopIllegalArgument, InvalidPath, Unsupported:
		return http.StatusBadRequest
	case "java.lang.RuntimeException", "java.lang.IllegalStateException", "java.lang.NullPointerException":
		return http.StatusInternalServerError
	}
	return http.StatusForbidden
}

// Fail answers with an error.
func Fail(w http.ResponseWriter, err error) { web.WriteException(w, statusOf(err), err) }
