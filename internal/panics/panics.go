// Package panics keeps a panic within the work that caused it.
//
// Each unit of a server's work, such as a call, a transfer, a batch or a round of a chore, runs
// under [Contain], which logs a panic's stack and makes an error of it. A goroutine that such work
// starts and waits for belongs to a [Group] or a [WaitGroup], which hands a panic to the waiter.
// What the work holds, it gives back by defer.
package panics

import (
	"errors"
	"fmt"
	"runtime/debug"
	"sync/atomic"

	"github.com/sirupsen/logrus"
)

// An Error is a panic that was caught. Its text is fit for a peer. It wraps nothing, so that no
// panic passes for a refusal, or for a fault that is known to have had no effect.
type Error struct {
	// Value is what was passed to panic.
	Value  any
	stack  []byte
	logged atomic.Bool
}

func (*Error) Error() string { return "internal error: the work panicked; see the server's log" }

// Catch returns what work does, or an [*Error] if that panics. The caller owes it a [Log].
func Catch(work func() error) (err error) {
	defer func() {
		switch value := recover().(type) {
		case nil:
		case handed:
			err = value.cause
		default:
			err = &Error{Value: value, stack: debug.Stack()}
		}
	}()
	return work()
}

// Is reports whether err comes of a panic.
func Is(err error) bool {
	_, panicked := errors.AsType[*Error](err)
	return panicked
}

// Log says that what panicked, and where, if err comes of a panic that has yet to be logged.
// A nil log is logrus's standard logger.
func Log(log logrus.FieldLogger, what string, err error) {
	caught, panicked := errors.AsType[*Error](err)
	if !panicked || caught.logged.Swap(true) {
		return
	}
	if log == nil {
		log = logrus.StandardLogger()
	}
	log.WithFields(logrus.Fields{"panic": fmt.Sprint(caught.Value), "stack": string(caught.stack)}).Error(what + " panicked")
}

// Contain is [Catch] and then [Log].
func Contain(log logrus.FieldLogger, what string, work func() error) error {
	err := Catch(work)
	Log(log, what, err)
	return err
}

// Survive is [Contain] for work that has no error, and nobody to tell. It reports whether the
// work came to its end.
func Survive(log logrus.FieldLogger, what string, work func()) bool {
	return Contain(log, what, func() error { work(); return nil }) == nil
}
