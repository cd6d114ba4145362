package web

import (
	"cmp"
	"errors"
	"net"
	"strings"
	"time"

	"herdfs/internal/config"
	"herdfs/internal/security"
)

// Keys that other packages set or name.
const (
	KeyPolicy        = "dfs.http.policy"
	KeyNamenodeHTTP  = "dfs.namenode.http-address"
	KeyNamenodeHTTPS = "dfs.namenode.https-address"
	KeyDatanodeHTTP  = "dfs.datanode.http.address"
	KeyDatanodeHTTPS = "dfs.datanode.https.address"
	KeyFindPort      = "herdfs.http.find.port"
)

// Hadoop's default ports.
const (
	NamenodeHTTPPort, NamenodeHTTPSPort = "9870", "9871"
	datanodeHTTPPort, datanodeHTTPSPort = "9864", "9865"
)

// A Policy says which ports are served.
type Policy struct{ Plain, Secure bool }

// ReadPolicy reads dfs.http.policy.
func ReadPolicy(r *config.Reader) Policy {
	switch strings.ToUpper(r.String(KeyPolicy, "HTTP_ONLY")) {
	case "HTTP_ONLY":
	case "HTTPS_ONLY":
		return Policy{Secure: true}
	case "HTTP_AND_HTTPS":
		return Policy{Plain: true, Secure: true}
	default:
		r.Fail(KeyPolicy, errors.New("it must be HTTP_ONLY, HTTPS_ONLY or HTTP_AND_HTTPS"))
	}
	return Policy{Plain: true}
}

// An Address is where one port is. The zero value is a port that is not served.
type Address struct {
	// Key is the setting, and Bind the host:port to listen on.
	Key, Bind string
	// Host is where others find the port, if the setting says.
	Host string
	// Optional means that a free port will do if that one cannot be had.
	Optional bool
}

// Settings are a server's.
type Settings struct {
	Plain, Secure Address

	kerberos, authorization bool
	staticUser              string
	admins                  security.Administrators
	supergroup              string
	monitorsAreAdmins       bool

	idle      time.Duration
	maxHeader int
}

// ReadNamenode returns the settings of a namenode whose RPC port is bound to rpcAddr.
func ReadNamenode(r *config.Reader, secure security.Settings, self config.Self, rpcAddr string) Settings {
	address := func(key, defaultPort string) Address {
		a := readAddress(r, self.Key(key), defaultPort, rpcAddr)
		if host := strings.Trim(r.String(self.Key(strings.TrimSuffix(key, "address")+"bind-host"), ""), "[]"); host != "" {
			_, port, _ := net.SplitHostPort(a.Bind)
			a.Bind = net.JoinHostPort(host, port)
		}
		return a
	}
	return read(r, secure, address(KeyNamenodeHTTP, NamenodeHTTPPort), address(KeyNamenodeHTTPS, NamenodeHTTPSPort))
}

// ReadDatanode returns the settings of a datanode whose transfer port is bound to transferAddr.
func ReadDatanode(r *config.Reader, secure security.Settings, transferAddr string) Settings {
	return read(r, secure,
		readAddress(r, KeyDatanodeHTTP, datanodeHTTPPort, transferAddr), readAddress(r, KeyDatanodeHTTPS, datanodeHTTPSPort, transferAddr))
}

// readAddress has an address that is not set follow the daemon's main one, so that HTTP is open
// no wider than that, and is never why a second daemon on the machine cannot start.
func readAddress(r *config.Reader, key, defaultPort, main string) Address {
	a := Address{Key: key, Bind: r.Addr(key, ""), Optional: r.Bool(KeyFindPort, !r.Has(key))}
	if host, _, err := net.SplitHostPort(a.Bind); err == nil && !net.ParseIP(host).IsUnspecified() {
		a.Host = host
	}
	host, port, _ := net.SplitHostPort(main)
	if port != "0" {
		port = defaultPort
	}
	a.Bind = cmp.Or(a.Bind, net.JoinHostPort(host, port))
	return a
}

func read(r *config.Reader, secure security.Settings, plain, tls Address) Settings {
	s := Settings{
		kerberos:          secure.Kerberos,
		authorization:     r.Bool(security.KeyAuthorization, false),
		staticUser:        r.String("hadoop.http.staticuser.user", "dr.who"),
		admins:            security.ReadAdministrators(r),
		supergroup:        r.String("dfs.permissions.superusergroup", "supergroup"),
		monitorsAreAdmins: r.Bool("hadoop.security.instrumentation.requires.admin", false),
		idle:              max(r.Duration("hadoop.http.idle_timeout.ms", time.Minute, time.Millisecond), 0),
		maxHeader:         r.Int("hadoop.http.max.request.header.size", 64<<10, 1<<10, 16<<20),
	}
	policy := ReadPolicy(r)
	if policy.Plain {
		s.Plain = plain
	}
	if policy.Secure {
		s.Secure = tls
	}
	return s
}
