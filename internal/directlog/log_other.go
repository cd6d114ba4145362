//go:build !linux

package directlog

import (
	"errors"
	"io"
)

// A Log exists only on Linux.
type Log struct{ io.WriteCloser }

// Open fails with [errors.ErrUnsupported].
func Open(string) (*Log, error) { return nil, errors.ErrUnsupported }

// Sync fails with [errors.ErrUnsupported].
func (*Log) Sync() error { return errors.ErrUnsupported }
