//go:build !linux

package zonenet

import (
	"errors"
	"net/netip"
	"os"
	"time"
)

var errNotLinux = errors.New("network namespaces take Linux")

type (
	namespace struct{ *os.File }
	alarm     struct{ *os.File }
)

func newNamespace() (*namespace, error)     { return nil, errNotLinux }
func (*namespace) visit(func() error) error { return errNotLinux }
func plugIn(netip.Prefix) (*os.File, error) { return nil, errNotLinux }
func newAlarm() (*alarm, error)             { return nil, errNotLinux }
func (*alarm) sleep(time.Duration) error    { return errNotLinux }
