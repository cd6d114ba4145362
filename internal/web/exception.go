package web

import (
	"encoding/json"
	"errors"
	"fmt"
	"net/http"
	"strconv"
	"strings"

	"herdfs/hadooprpc"
)

const (
	accessControlException = "org.apache.hadoop.security.AccessControlException"
	fileNotFoundException  = "java.io.FileNotFoundException"
	securityException      = "java.lang.SecurityException"
	unsupportedException   = "java.lang.UnsupportedOperationException"
)

// exceptionBody is how Hadoop's servers report a failure over HTTP.
type exceptionBody struct {
	RemoteException struct {
		Exception     string `json:"exception"`
		JavaClassName string `json:"javaClassName"`
		Message       string `json:"message"`
	}
}

// WriteException answers with a status, and with err as a RemoteException in JSON. An error that
// holds no [*hadooprpc.Error] is an IOException.
func WriteException(w http.ResponseWriter, status int, err error) {
	exception := exceptionOf(err)
	var body exceptionBody
	body.RemoteException.Exception = exception.Class[strings.LastIndexAny(exception.Class, ".$")+1:]
	body.RemoteException.JavaClassName, body.RemoteException.Message = exception.Class, exception.Message
	w.Header().Set("Content-Type", "application/json")
	text, _ := json.Marshal(body) // It has only strings.
	w.Header().Set("Content-Length", strconv.Itoa(len(text)))
	w.WriteHeader(status)
	_, _ = w.Write(text) // It fails only if the client has gone.
}

func exceptionOf(err error) *hadooprpc.Error {
	if exception, ok := errors.AsType[*hadooprpc.Error](err); ok {
		return exception
	}
	return &hadooprpc.Error{Class: hadooprpc.IOException, Message: err.Error()}
}

// A StatusError is a response that says that the request failed.
type StatusError struct {
	Status    int
	Exception *hadooprpc.Error
}

func (e *StatusError) Error() string {
	return fmt.Sprintf("%d %s: %s", e.Status, http.StatusText(e.Status), e.Exception.Message)
}

func (e *StatusError) Unwrap() error { return e.Exception }

func refusef(status int, class, format string, args ...any) error {
	return &StatusError{status, &hadooprpc.Error{Class: class, Message: fmt.Sprintf(format, args...)}}
}

// refuse answers a request that has reached no handler.
func (s *Server) refuse(w http.ResponseWriter, r *http.Request, err error) {
	status := http.StatusForbidden
	if refusal, ok := errors.AsType[*StatusError](err); ok {
		status = refusal.Status
	}
	if status == http.StatusForbidden {
		s.logRequest(r).WithError(err).Warn("HTTP request is not authorized")
	}
	WriteException(w, status, err)
}
