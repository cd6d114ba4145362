package zonenet

import (
	"errors"
	"fmt"
	"net"
	"net/netip"
	"os"

	"golang.org/x/sys/unix"
)

const (
	tunFile    = "/dev/net/tun"
	deviceName = "zone0"
	// queueLength is how many packets a device holds for a router that is short of CPU.
	queueLength = 10_000
)

// plugIn gives the calling thread's namespace its loopback, and a device that leads to
// the subnet of addr and nowhere else. Closing the file removes the device.
func plugIn(addr netip.Prefix) (*os.File, error) {
	fd, err := unix.Open(tunFile, unix.O_RDWR|unix.O_NONBLOCK|unix.O_CLOEXEC, 0)
	if err != nil {
		return nil, &os.PathError{Op: "open", Path: tunFile, Err: err}
	}
	// Go can poll the file only once it has a device.
	if err = set(fd, deviceName, unix.TUNSETIFF, flags(unix.IFF_TUN|unix.IFF_NO_PI)); err == nil {
		err = configure(addr)
	}
	if err != nil {
		return nil, errors.Join(err, unix.Close(fd))
	}
	return os.NewFile(uintptr(fd), tunFile), nil
}

func configure(addr netip.Prefix) error {
	fd, err := unix.Socket(unix.AF_INET, unix.SOCK_DGRAM|unix.SOCK_CLOEXEC, 0)
	if err != nil {
		return os.NewSyscallError("socket", err)
	}
	// Only the machine's own root may lengthen a queue. A short one drops more in a burst.
	_ = set(fd, deviceName, unix.SIOCSIFTXQLEN, number(queueLength))
	return errors.Join(
		set(fd, "lo", unix.SIOCSIFFLAGS, flags(unix.IFF_UP)),
		set(fd, deviceName, unix.SIOCSIFMTU, number(maxPacket)),
		set(fd, deviceName, unix.SIOCSIFADDR, address(addr.Addr().AsSlice())),
		set(fd, deviceName, unix.SIOCSIFNETMASK, address(net.CIDRMask(addr.Bits(), 32))),
		set(fd, deviceName, unix.SIOCSIFFLAGS, flags(unix.IFF_UP)),
		unix.Close(fd),
	)
}

// A value fills in a request about a device.
type value func(*unix.Ifreq) error

func flags(v uint16) value   { return func(r *unix.Ifreq) error { r.SetUint16(v); return nil } }
func number(v uint32) value  { return func(r *unix.Ifreq) error { r.SetUint32(v); return nil } }
func address(v []byte) value { return func(r *unix.Ifreq) error { return r.SetInet4Addr(v) } }

func set(fd int, device string, ioctl uint, fill value) error {
	request, err := unix.NewIfreq(device)
	if err == nil {
		err = fill(request)
	}
	if err == nil {
		err = unix.IoctlIfreq(fd, ioctl, request)
	}
	if err != nil {
		return fmt.Errorf("set up the device %s: ioctl %#x: %w", device, ioctl, err)
	}
	return nil
}
