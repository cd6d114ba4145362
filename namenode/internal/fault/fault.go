// Package fault names the ways in which the file system refuses a request.
package fault

import (
	"errors"
	"fmt"
)

// A Kind is a class of refusal that clients tell apart. It is an error so that
// [errors.Is] can test for it.
type Kind string //nolint:errname // It reads as fault.Kind.

// The kinds of refusal. The retry cache stores their text, so it never changes.
//
//nolint:errname // They read as fault.NotFound, like the values of syscall.Errno.
const (
	Failed             Kind = "failed"
	NotFound           Kind = "not found"
	Exists             Kind = "already exists"
	NotDirectory       Kind = "parent is not a directory"
	NotEmpty           Kind = "directory is not empty"
	InvalidPath        Kind = "invalid path"
	InvalidArgument    Kind = "invalid argument"
	InvalidRange       Kind = "invalid range"
	NameTooLong        Kind = "name too long"
	DirectoryFull      Kind = "directory is full"
	Denied             Kind = "permission denied"
	BeingCreated       Kind = "already being created"
	Recovering         Kind = "recovery in progress"
	LeaseExpired       Kind = "lease expired"
	NotReplicatedYet   Kind = "not replicated yet"
	Unsupported        Kind = "not supported"
	ForeignDatanode    Kind = "datanode of another cluster"
	NotIncluded        Kind = "datanode is not included"
	UnregisteredCaller Kind = "datanode is not registered"
	IsNotDirectory     Kind = "is not a directory"
	Unresolved         Kind = "path leads through a link"
	BadACL             Kind = "invalid ACL"
	NoXAttr            Kind = "no such xattr"
	NameQuota          Kind = "name quota exceeded"
	SpaceQuota         Kind = "space quota exceeded"
	TypeQuota          Kind = "storage type quota exceeded"
	SafeMode           Kind = "safe mode"
	Disallowed         Kind = "action is not allowed"
	InvalidToken       Kind = "invalid token"
	InvalidRequest     Kind = "invalid request"
	NotSnapshottable   Kind = "not snapshottable"
	ReadOnlySnapshot   Kind = "snapshot is read-only"
	Unauthorized       Kind = "not authorized"
	Unhealthy          Kind = "unhealthy"
	NoTransition       Kind = "no such transition"
	// These two ask the client to send the call again: to this namenode, or to another.
	Busy    Kind = "busy"
	Standby Kind = "standby"
)

func (k Kind) Error() string { return string(k) }

// Errorf returns a refusal of kind k. Scripts match the start of some messages,
// so those keep Apache's wording.
func (k Kind) Errorf(format string, args ...any) error {
	return &refusal{k, fmt.Sprintf(format, args...)}
}

// Lacking refuses a feature that HerdFS does not have.
func Lacking(feature string) error {
	return Unsupported.Errorf("HerdFS does not support %s yet", feature)
}

// KindOf returns the kind of a refusal. Any other error is a fault of the
// namenode or its store.
func KindOf(err error) (Kind, bool) { return errors.AsType[Kind](err) }

type refusal struct {
	kind    Kind
	message string
}

func (r *refusal) Error() string { return r.message }
func (r *refusal) Unwrap() error { return r.kind }
