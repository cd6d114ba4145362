package main

import (
	"errors"
	"os"
	"time"

	"herdfs/bench/internal/measure"
)

// A cost is what some work took.
type cost struct {
	// drain is how long the server stayed busy afterwards.
	elapsed, drain          time.Duration
	serverCPU, generatorCPU time.Duration
}

// costOf does some work on a quiet server, and waits until that is quiet again.
func (s *subject) costOf(work func() error) (cost, error) {
	self := measure.Processes(os.Getpid())
	_, serverBefore, err1 := measure.AwaitQuiet(s.namenode.CPU())
	selfBefore, err2 := self()
	began := time.Now()
	err3 := work()
	elapsed := time.Since(began)
	selfAfter, err4 := self()
	drain, serverAfter, err5 := measure.AwaitQuiet(s.namenode.CPU())
	return cost{elapsed, drain, serverAfter - serverBefore, selfAfter - selfBefore}, errors.Join(err1, err2, err3, err4, err5)
}
