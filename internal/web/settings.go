package web

import (
	"cmp"
	"errors"
	"net"
	"net/http"
	"slices"
	"strings"
	"time"

	"herdfs/internal/config"
	"herdfs/internal/ports"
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

const keyMaxConns = "herdfs.http.max.connections"

// Hadoop's default ports.
const (
	NamenodeHTTPPort  = "9870"
	NamenodeHTTPSPort = "9871"
	datanodeHTTPPort  = "9864"
	datanodeHTTPSPort = "9865"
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
	// Public is where others find the port, as far as the settings say.
	Public config.Advertised
	// Optional means that a free port will do if that one cannot be had.
	Optional bool
}

// Settings are a server's.
type Settings struct {
	Plain, Secure Address
	// TLS is read if Secure is to be served.
	TLS TLS
	// Service is the principal and keytab for SPNEGO.
	Service security.Service
	// Closed, if not nil, is why only the routes for [Anyone] are served.
	Closed error

	kerberos, authorization bool
	staticUser              string
	admins                  security.Administrators
	supergroup              string
	monitorsAreAdmins       bool
	anonymous               bool
	cookies                 cookieSettings
	ignored                 []string

	headers             http.Header
	idle, stall         time.Duration
	maxHeader, maxConns int
}

// Host returns the name, if the settings give one, by which clients know the server. An IP address
// may say only where it listens.
func (s Settings) Host() string {
	if host := cmp.Or(s.Secure.Public.Host, s.Plain.Public.Host); net.ParseIP(host) == nil {
		return host
	}
	return ""
}

// Warnings says what an operator may not expect of the settings.
func (s Settings) Warnings() (warnings []error) {
	if s.Closed != nil {
		warnings = append(warnings, s.Closed)
	} else if s.kerberos && s.Plain.Bind != "" {
		warnings = append(warnings, errors.New(KeyPolicy+" lets tokens, cookies and files cross the network in the clear; set it to HTTPS_ONLY"))
	}
	for _, key := range s.ignored {
		warnings = append(warnings, errors.New("HerdFS does not honour "+key))
	}
	return warnings
}

// ReadNamenode returns the settings of a namenode whose RPC port is bound to rpcAddr.
func ReadNamenode(r *config.Reader, secure security.Settings, self config.Self, rpcAddr string) Settings {
	address := func(key, advertisedKey, defaultPort string) Address {
		a := readAddress(r, self.Key(key), defaultPort, rpcAddr, r.Advertised(self.Key(advertisedKey)))
		if host := strings.Trim(r.String(self.Key(strings.TrimSuffix(key, "address")+"bind-host"), ""), "[]"); host != "" {
			_, port, _ := net.SplitHostPort(a.Bind)
			a.Bind = net.JoinHostPort(host, port)
		}
		return a
	}
	s := read(r, secure,
		address(KeyNamenodeHTTP, config.KeyAdvertisedHTTP, NamenodeHTTPPort), address(KeyNamenodeHTTPS, config.KeyAdvertisedHTTPS, NamenodeHTTPSPort))
	if secure.Kerberos {
		s.Service = security.ReadWeb(r, security.OwnNamenode(r, self), self.Key("dfs.namenode.kerberos.internal.spnego.principal"))
	}
	return s
}

// ReadDatanode returns the settings of a datanode whose transfer port is bound to transferAddr.
func ReadDatanode(r *config.Reader, secure security.Settings, transferAddr string) Settings {
	s := read(r, secure,
		readAddress(r, KeyDatanodeHTTP, datanodeHTTPPort, transferAddr, r.AdvertisedPort(config.KeyAdvertisedHTTPPort)),
		readAddress(r, KeyDatanodeHTTPS, datanodeHTTPSPort, transferAddr, r.AdvertisedPort(config.KeyAdvertisedHTTPSPort)))
	if secure.Kerberos {
		s.Service = security.ReadWeb(r, secure.Datanode)
	}
	return s
}

// readAddress has an address that is not set follow the daemon's main one, so that HTTP is open
// no wider than that, and is never why a second daemon on the machine cannot start.
func readAddress(r *config.Reader, key, defaultPort, main string, public config.Advertised) Address {
	a := Address{Key: key, Bind: r.Addr(key, ""), Public: public}
	// A port that something outside leads to must not move.
	a.Optional = r.Bool(KeyFindPort, !r.Has(key)) && public.Port == 0
	if host, _, err := net.SplitHostPort(a.Bind); err == nil && !net.ParseIP(host).IsUnspecified() {
		a.Public.Host = cmp.Or(public.Host, host)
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
		staticUser:        r.String("hadoop.http.staticuser.user", nobody),
		admins:            security.ReadAdministrators(r),
		supergroup:        r.String("dfs.permissions.superusergroup", "supergroup"),
		monitorsAreAdmins: r.Bool("hadoop.security.instrumentation.requires.admin", false),
		idle:              readTimeout(r, "hadoop.http.idle_timeout.ms", time.Minute),
		stall:             readTimeout(r, "herdfs.http.stall.timeout", time.Hour),
		maxHeader:         r.Int("hadoop.http.max.request.header.size", 64<<10, 1<<10, 16<<20),
		maxConns:          ports.HTTP.Bound(r.Int(keyMaxConns, 4096, 1, 1<<20)),
		headers:           readHeaders(r),
		anonymous:         r.Bool(authPrefix+"simple.anonymous.allowed", true),
		cookies:           readCookies(r, secure),
		Closed:            whyClosed(r, secure),
		ignored:           ignoredKeys(r),
	}
	policy := ReadPolicy(r)
	if policy.Plain {
		s.Plain = plain
	}
	if policy.Secure {
		s.Secure, s.TLS = tls, readTLS(r)
	}
	return s
}

// readTimeout takes zero or less for none, as Jetty does.
func readTimeout(r *config.Reader, key string, def time.Duration) time.Duration {
	if d := r.Duration(key, def, time.Millisecond); d > 0 {
		return d
	}
	return 100 * 365 * 24 * time.Hour
}

const authPrefix = "hadoop.http.authentication."

func readCookies(r *config.Reader, secure security.Settings) cookieSettings {
	s := cookieSettings{
		kind: "simple", secretFile: r.String(keySecretFile, ""), domain: r.String(authPrefix+"cookie.domain", ""),
		validity: r.Duration(authPrefix+"token.validity", 10*time.Hour, time.Second),
	}
	if secure.Kerberos {
		s.kind = "kerberos"
	}
	return s
}

// whyClosed keeps HTTP from being less guarded than its owner may believe.
func whyClosed(r *config.Reader, secure security.Settings) error {
	switch {
	case secure.Kerberos && !r.Has(KeyPolicy):
		return errors.New("a secure cluster serves only probes without TLS; set " + KeyPolicy + " to HTTPS_ONLY, or to HTTP_ONLY to do without")
	case !secure.Kerberos && !strings.EqualFold(r.String(authPrefix+"type", "simple"), "simple"):
		return errors.New("only probes are served, since " + authPrefix + "type is not simple and " + security.KeyAuthentication + " is not kerberos")
	}
	return nil
}

// ignoredKeys returns those that would have Apache's servers let in more, or other, callers.
func ignoredKeys(r *config.Reader) []string {
	keys := slices.DeleteFunc([]string{authPrefix + "kerberos.endpoint.whitelist", "hadoop.proxyservers"}, func(key string) bool { return !r.Has(key) })
	if r.Bool("hadoop.http.cross-origin.enabled", false) {
		keys = append(keys, "hadoop.http.cross-origin.enabled")
	}
	if !slices.Contains([]string{"simple", "kerberos"}, strings.ToLower(r.String(authPrefix+"type", "simple"))) {
		keys = append(keys, authPrefix+"type")
	}
	return keys
}
