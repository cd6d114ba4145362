package hadooprpc

import (
	"errors"
	"fmt"

	"herdfs/hadooprpc/internal/ipcpb"
	"herdfs/internal/rpcauth"
)

// Java exception classes that mean something to IPC itself.
const (
	// IOException is the class of a handler's error that is not an [*Error].
	IOException = "java.io.IOException"
	// StandbyException sends a client to its next server.
	StandbyException = "org.apache.hadoop.ipc.StandbyException"
	// RetriableException asks a client to try the same server again.
	RetriableException = "org.apache.hadoop.ipc.RetriableException"
	// NoSuchMethodException answers a call to a method that has no handler.
	NoSuchMethodException = "org.apache.hadoop.ipc.RpcNoSuchMethodException"
	// NoSuchProtocolException answers a call to a protocol that is not served.
	NoSuchProtocolException = "org.apache.hadoop.ipc.RpcNoSuchProtocolException"
)

const (
	serverException          = "org.apache.hadoop.ipc.RpcServerException"
	versionMismatchException = "org.apache.hadoop.ipc.RPC$VersionMismatch"
	accessControlException   = "org.apache.hadoop.security.AccessControlException"
	saslException            = "javax.security.sasl.SaslException"
)

// Error is a Java exception as it crosses the wire. A handler returns one,
// wrapped or not, to choose what its caller sees; [Client.Call] returns one
// when the server answered with a failure.
type Error struct {
	// Class is the exception's full name. Clients match it exactly, so a
	// subclass does not stand for its parent.
	Class string
	// Message is the exception's text, without the class.
	Message string
}

func (e *Error) Error() string { return e.Class + ": " + e.Message }

// errorCode says which layer failed a call. The FATAL codes end the connection.
type errorCode = ipcpb.RpcResponseHeader_RpcErrorCode

const (
	codeApplication     = ipcpb.RpcResponseHeader_ERROR_APPLICATION
	codeNoSuchMethod    = ipcpb.RpcResponseHeader_ERROR_NO_SUCH_METHOD
	codeNoSuchProtocol  = ipcpb.RpcResponseHeader_ERROR_NO_SUCH_PROTOCOL
	codeServer          = ipcpb.RpcResponseHeader_ERROR_RPC_SERVER
	codeBadResponse     = ipcpb.RpcResponseHeader_ERROR_SERIALIZING_RESPONSE
	codeProtocolVersion = ipcpb.RpcResponseHeader_ERROR_RPC_VERSION_MISMATCH
	fatalUnknown        = ipcpb.RpcResponseHeader_FATAL_UNKNOWN
	fatalSerialisation  = ipcpb.RpcResponseHeader_FATAL_UNSUPPORTED_SERIALIZATION
	fatalBadHeader      = ipcpb.RpcResponseHeader_FATAL_INVALID_RPC_HEADER
	fatalBadRequest     = ipcpb.RpcResponseHeader_FATAL_DESERIALIZING_REQUEST
	fatalVersion        = ipcpb.RpcResponseHeader_FATAL_VERSION_MISMATCH
	fatalUnauthorised   = ipcpb.RpcResponseHeader_FATAL_UNAUTHORIZED
)

// failure is what the server says in place of a response.
type failure struct {
	code           errorCode
	class, message string
}

func failf(code errorCode, class, format string, args ...any) *failure {
	return &failure{code: code, class: class, message: fmt.Sprintf(format, args...)}
}

// failureOf words a handler's error.
func failureOf(err error) *failure {
	f := &failure{code: codeApplication, class: IOException}
	if remote, ok := errors.AsType[*Error](err); ok {
		f.class, f.message = remote.Class, remote.Message
	} else {
		f.message = err.Error()
	}
	if _, revoked := errors.AsType[rpcauth.RevokedError](err); revoked {
		f.code = fatalUnauthorised
	}
	return f
}

func (f *failure) exception() *Error { return &Error{Class: f.class, Message: f.message} }

func (f *failure) fatal() bool { return f.code >= fatalUnknown }
