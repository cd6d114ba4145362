package namenode

import (
	"cmp"
	"net"
	"os"
	"strconv"

	"herdfs/internal/config"
	"herdfs/namenode/internal/service"
)

// readPublicity needs the namenode's other addresses, and its settings for small files, to have been read.
func readPublicity(r *config.Reader, self config.Self, s settings) service.Publicity {
	if s.rpcAddr == "" { // It is only to be formatted.
		return service.Publicity{}
	}
	p := service.Publicity{Address: self.AdvertisedRPC()}
	if !net.ParseIP(s.loginHost).IsUnspecified() {
		p.Name = s.loginHost
	}
	if err := s.SmallFiles.Handshake.CheckAdvertised(s.rpcAddr, p.Address.Of(s.rpcAddr)); err != nil {
		r.Fail(self.Key(config.KeyAdvertisedRPC), err)
	}
	return p
}

// memberAddress is where clients and other namenodes are to find this one.
func (s *settings) memberAddress(bound net.Addr) string {
	return s.Publicity.Address.Of(withoutWildcard(bound, s.host))
}

// withoutWildcard puts the configured host in the place of one, or else the machine's name.
func withoutWildcard(bound net.Addr, configured string) string {
	tcp, ok := bound.(*net.TCPAddr)
	if !ok || !tcp.IP.IsUnspecified() {
		return bound.String()
	}
	host := configured
	if host == "" || net.ParseIP(host).IsUnspecified() {
		host, _ = os.Hostname()
	}
	return net.JoinHostPort(cmp.Or(host, tcp.IP.String()), strconv.Itoa(tcp.Port))
}
