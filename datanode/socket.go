package datanode

import (
	"errors"
	"fmt"
	"net"
	"strconv"

	"github.com/sirupsen/logrus"

	"herdfs/datanode/internal/dataserver"
	"herdfs/datanode/internal/localsocket"
	"herdfs/internal/config"
	"herdfs/internal/doctor"
)

const (
	keySocketPath    = "dfs.domain.socket.path"
	keySocketTraffic = "dfs.client.domain.socket.data.traffic"

	pathless = "clients are set to use a UNIX domain socket, but " + keySocketPath + " names none"
)

// socketSettings say whether the datanode also listens on a UNIX domain socket. As in Hadoop, it
// does if its settings would have a client use one.
type socketSettings struct {
	wanted bool
	path   string // with _PORT; empty unless it is wanted
}

func readSocket(r *config.Reader, shortCircuit bool) socketSettings {
	path, traffic := r.String(keySocketPath, ""), r.Bool(keySocketTraffic, false)
	if !shortCircuit && !traffic {
		return socketSettings{}
	}
	if err := localsocket.CheckName(localsocket.Path(path, 0)); err != nil && path != "" {
		r.Fail(keySocketPath, err)
	}
	return socketSettings{wanted: true, path: path}
}

// listen returns nil if there is to be no socket. The port is the one that clients are given.
func (s socketSettings) listen(port uint32, trusted string, log logrus.FieldLogger) (net.Listener, error) {
	if s.path == "" {
		if s.wanted {
			log.Warn(pathless)
		}
		return nil, nil
	}
	l, err := localsocket.Listen(localsocket.Path(s.path, port), trusted)
	if err != nil {
		return nil, fmt.Errorf("%s: %w", keySocketPath, err)
	}
	log.WithField("path", l.Addr().String()).Info("listening for clients on this machine")
	return l, nil
}

// examine takes the address at which clients are told to transfer data.
func (s socketSettings) examine(e *doctor.Exam, addr, trusted string, running bool) {
	if s.path == "" {
		if s.wanted {
			e.Warn(doctor.Socket, pathless, "set it, or turn off "+dataserver.KeyShortCircuit+" and "+keySocketTraffic)
		}
		return
	}
	_, digits, _ := net.SplitHostPort(addr)
	port, _ := strconv.ParseUint(digits, 10, 16)
	path := localsocket.Path(s.path, uint32(port))
	switch err := localsocket.Check(path, trusted); {
	case err == nil:
		e.Pass(doctor.Socket, "%s, %s, is free, and no other user can take it", keySocketPath, path)
	case !errors.Is(err, localsocket.ErrInUse):
		e.Fail(doctor.Socket, err, "give "+keySocketPath+" a directory of the datanode's user, with the mode 0755, below others that only root can change")
	case running:
		e.Warn(doctor.Socket, fmt.Sprintf("%s, %s, is held, and a datanode is running", keySocketPath, path), "stop it before starting another")
	default:
		e.Fail(doctor.Socket, err, "find that with ss -lxp and stop it, or choose another path")
	}
}
