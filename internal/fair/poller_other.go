//go:build !linux

package fair

import "runtime"

// A poller lets the goroutines that are ready go first, but not the sockets.
type poller struct{}

func newPoller() poller { return poller{} }
func (poller) await()   { runtime.Gosched() }
func (poller) close()   {}

// yieldThread is for Linux's scheduler alone.
func yieldThread() {}
