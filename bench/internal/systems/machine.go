package systems

import (
	"context"
	"net/netip"
	"os/exec"

	"herdfs/internal/hadooptest"
	"herdfs/internal/zonenet"
)

// A machine is where a server runs: on a host of a private network, or else on loopback.
type machine struct{ host *zonenet.Host }

// On returns a launcher that runs HerdFS on a host.
func (l *Launcher) On(host *zonenet.Host) *Launcher {
	moved := *l
	moved.machine = machine{host}
	return &moved
}

// do calls f, whose commands and connections start from the machine.
func (m machine) do(f func() error) error {
	if m.host == nil {
		return f()
	}
	return m.host.Do(f)
}

// freeAddr returns an address of the machine, with a port that no other server has had.
func (m machine) freeAddr(ctx context.Context) (netip.AddrPort, error) {
	text, err := hadooptest.FreeAddr(ctx)
	if err != nil {
		return netip.AddrPort{}, err
	}
	addr, err := netip.ParseAddrPort(text)
	if m.host != nil {
		addr = netip.AddrPortFrom(m.host.Addr(), addr.Port())
	}
	return addr, err
}

func (m machine) start(ctx context.Context, cmd *exec.Cmd, addr netip.AddrPort, logFile string) (d *hadooptest.Daemon, err error) {
	err = m.do(func() error {
		d, err = hadooptest.StartDaemon(ctx, cmd, addr.String(), logFile)
		return err
	})
	return d, err
}
