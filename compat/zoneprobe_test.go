//go:build compat

package compat_test

import (
	"errors"
	"fmt"
	"sync/atomic"
	"testing"
	"time"

	"herdfs/hadooprpc"
	"herdfs/internal/clitest"
	"herdfs/internal/hdfspb"
)

// A zoneProbe keeps raising a directory's time through a namenode that is to survive, and
// reading it through the one that is to be cut off.
type zoneProbe struct {
	t             *testing.T
	winner, loser pinnedClient
	// acked is the latest time that the winner has acknowledged.
	acked            atomic.Uint64
	served, refused  atomic.Int64
	stopping         atomic.Bool
	raising, reading <-chan error
}

const probeDir = "/probe"

// startProbe returns once the loser has shown a raised time, so its caches are warm.
func (s *zoneStory) startProbe() *zoneProbe {
	t := s.t
	t.Helper()
	p := &zoneProbe{t: t, winner: s.pin(s.rest[0]), loser: s.pin(s.lost)}
	must(t, p.winner.mkdirs(probeDir+"/child"))
	must(t, p.raise())
	t.Cleanup(func() { p.stopping.Store(true) })
	p.raising, p.reading = p.repeat(p.raise), p.repeat(p.read)
	p.await("served a read", func() bool { return p.served.Load() > 0 })
	return p
}

// repeat calls f until the probe stops, or f fails with other than StandbyException.
func (p *zoneProbe) repeat(f func() error) <-chan error {
	return inBackground(func() error {
		for ; !p.stopping.Load(); time.Sleep(50 * time.Millisecond) {
			if err := f(); err != nil && !isStandby(err) {
				return err
			}
		}
		return nil
	})
}

func isStandby(err error) bool {
	remote, ok := errors.AsType[*hadooprpc.Error](err)
	return ok && remote.Class == hadooprpc.StandbyException
}

func (p *zoneProbe) raise() error {
	next := p.acked.Load() + 1
	err := p.winner.call("setTimes", &hdfspb.SetTimesRequest{Src: new(probeDir), Mtime: &next, Atime: &next}, new(hdfspb.SetTimesResponse))
	if err == nil {
		p.acked.Store(next)
	}
	return err
}

func (p *zoneProbe) read() error {
	var resp hdfspb.GetFileInfoResponse
	acked := p.acked.Load()
	err := p.loser.call("getFileInfo", &hdfspb.GetFileInfoRequest{Src: new(probeDir)}, &resp)
	switch got := resp.GetFs().GetModificationTime(); {
	case err != nil:
		p.refused.Add(1)
	case got < acked:
		return fmt.Errorf("a stale read gave the time %d, after %d was acknowledged", got, acked)
	default:
		p.served.Add(1)
	}
	return err
}

func (p *zoneProbe) await(what string, met func() bool) {
	p.t.Helper()
	clitest.Eventually(p.t, func() error {
		select {
		case err := <-p.raising:
			p.t.Fatal(err)
		case err := <-p.reading:
			p.t.Fatal(err)
		default:
		}
		if !met() {
			return errors.New("the probe's namenodes have not " + what)
		}
		return nil
	})
}

// wantRefusals checks that the loser takes no write, and refuses reads once the winner has
// gone on without it.
func (p *zoneProbe) wantRefusals() {
	p.t.Helper()
	start := time.Now()
	if err := p.loser.mkdirs("/from-the-losing-side"); !isStandby(err) {
		p.t.Fatalf("a write through the namenode that is cut off gave %v, want StandbyException", err)
	}
	p.t.Logf("the namenode that is cut off refused a write after %v", since(start))
	acked := p.acked.Load()
	p.await("taken another write", func() bool { return p.acked.Load() > acked+1 })
	refused := p.refused.Load()
	p.await("refused another read", func() bool { return p.refused.Load() > refused+1 })
}

func (p *zoneProbe) finish() {
	p.t.Helper()
	p.wantRefusals()
	p.stopping.Store(true)
	must(p.t, errors.Join(<-p.raising, <-p.reading))
	p.t.Logf("it served %d reads, none of them stale, and refused %d", p.served.Load(), p.refused.Load())
}
