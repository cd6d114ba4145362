package web

import (
	"crypto/tls"
	"errors"
	"fmt"
	"regexp"
	"slices"
	"sync"
	"time"

	"github.com/sirupsen/logrus"

	"herdfs/internal/config"
)

// ErrNoKeystore is in the chain of the error that says that the settings give HerdFS no key.
var ErrNoKeystore = errors.New("HTTPS cannot be served")

// TLS is what ssl-server.xml and the keys beside it say.
type TLS struct {
	keys, trust store
	// inProvider means that the keystore's password can only be in a credential provider.
	inProvider     bool
	needClientAuth bool
	// monitors are the names whose certificates admit their holders as [Monitors].
	monitors       []string
	reload         time.Duration
	oldest, newest uint16
	suites         []uint16
}

func readTLS(r *config.Reader) (t TLS) {
	t.oldest, t.newest = readVersions(r)
	r.WithFile(r.String("dfs.https.server.keystore.resource", "ssl-server.xml"), func(r *config.Reader) {
		t.keys, t.trust = readStore(r, "ssl.server.keystore"), readStore(r, "ssl.server.truststore")
		t.inProvider = r.Has("hadoop.security.credential.provider.path") && !r.Has("ssl.server.keystore.password")
		t.needClientAuth = r.Bool("dfs.client.https.need-auth", false) || r.Bool("ssl.server.need.client.auth", false)
		t.monitors = r.Strings("herdfs.http.monitor.certificates")
		t.reload = r.Duration("ssl.server.stores.reload.interval", 10*time.Second, time.Millisecond)
		t.suites = readSuites(r, t.oldest == tls.VersionTLS12)
		if t.checksClients() && t.trust.path == "" {
			r.Fail(t.trust.key, errors.New("it must be set while clients' certificates are checked"))
		}
	})
	return t
}

func (t TLS) checksClients() bool { return t.needClientAuth || len(t.monitors) > 0 }

// isMonitor reports whether a connection's client has proved to have a monitor's certificate.
// A wildcard in the certificate stands only for itself.
func (t TLS) isMonitor(conn *tls.ConnectionState) bool {
	if conn == nil || len(conn.VerifiedChains) == 0 {
		return false
	}
	return slices.ContainsFunc(namesIn(conn.VerifiedChains[0][0]), func(name string) bool { return slices.Contains(t.monitors, name) })
}

// readVersions passes over the versions before 1.2, as current JDKs do.
func readVersions(r *config.Reader) (oldest, newest uint16) {
	const key = "hadoop.ssl.enabled.protocols"
	names := r.Strings(key)
	switch has12, has13 := slices.Contains(names, "TLSv1.2"), slices.Contains(names, "TLSv1.3"); {
	case has12 && !has13:
		return tls.VersionTLS12, tls.VersionTLS12
	case has13 && !has12:
		return tls.VersionTLS13, tls.VersionTLS13
	case !has12 && len(names) > 0:
		r.Fail(key, errors.New("it must have TLSv1.2 or TLSv1.3"))
	}
	return tls.VersionTLS12, tls.VersionTLS13
}

// readSuites returns those of Go's sound suites for TLS 1.2 that the lists of patterns allow.
func readSuites(r *config.Reader, needed bool) (suites []uint16) {
	const keyInclude, keyExclude = "ssl.server.include.cipher.list", "ssl.server.exclude.cipher.list"
	listed := func(key, name string) bool {
		return slices.ContainsFunc(r.Strings(key), func(pattern string) bool {
			matched, err := regexp.MatchString("^(?:"+pattern+")$", name)
			if err != nil {
				r.Fail(key, err)
			}
			return matched
		})
	}
	for _, suite := range tls.CipherSuites() {
		if slices.Contains(suite.SupportedVersions, tls.VersionTLS12) && (!r.Has(keyInclude) || listed(keyInclude, suite.Name)) && !listed(keyExclude, suite.Name) {
			suites = append(suites, suite.ID)
		}
	}
	if needed && len(suites) == 0 {
		r.Fail(keyInclude, fmt.Errorf("with %s it leaves no cipher suite of TLS 1.2 that HerdFS has", keyExclude))
	}
	return suites
}

// Load reads the stores.
func (t TLS) Load() (*tls.Config, error) {
	if t.keys.path == "" {
		return nil, fmt.Errorf("%w: %s is not set", ErrNoKeystore, t.keys.key)
	}
	own, err := t.keys.identity()
	if err != nil && t.inProvider {
		return nil, fmt.Errorf("%w: ssl.server.keystore.password is not set, and HerdFS does not read credential providers: %w", ErrNoKeystore, err)
	}
	if err != nil {
		return nil, err
	}
	c := &tls.Config{Certificates: []tls.Certificate{own}, MinVersion: t.oldest, MaxVersion: t.newest, CipherSuites: t.suites}
	if t.checksClients() {
		// A resumed session would outlast its issuer's removal from the truststore.
		c.ClientAuth, c.SessionTicketsDisabled = tls.VerifyClientCertIfGiven, true
		c.ClientCAs, err = t.trust.trusted()
	}
	if t.needClientAuth {
		c.ClientAuth = tls.RequireAndVerifyClientCert
	}
	return c, err
}

// renewing is a TLS configuration that follows its files.
type renewing struct {
	settings TLS
	now      func() time.Time
	log      logrus.FieldLogger

	mu      sync.Mutex
	current *tls.Config
	stamp   string // of the files, when they were last read
	checked time.Time
}

func newRenewing(settings TLS, now func() time.Time, log logrus.FieldLogger) (*tls.Config, error) {
	r := &renewing{settings: settings, now: now, log: log, stamp: settings.stamp(), checked: now()}
	var err error
	if r.current, err = settings.Load(); err != nil {
		return nil, err
	}
	return &tls.Config{MinVersion: settings.oldest, GetConfigForClient: r.get}, nil
}

func (t TLS) stamp() string { return t.keys.stamp() + " " + t.trust.stamp() }

// get keeps the old certificate if the new files cannot be used, as when they are half written.
func (r *renewing) get(*tls.ClientHelloInfo) (*tls.Config, error) {
	r.mu.Lock()
	defer r.mu.Unlock()
	now := r.now()
	if r.settings.reload <= 0 || now.Sub(r.checked).Abs() < r.settings.reload {
		return r.current, nil
	}
	r.checked = now
	stamp := r.settings.stamp()
	if stamp == r.stamp {
		return r.current, nil
	}
	if fresh, err := r.settings.Load(); err != nil {
		r.log.WithError(err).Warn("the TLS stores have changed and cannot be used, so the old ones stay")
	} else {
		r.current, r.stamp = fresh, stamp
		r.log.WithField("expires", fresh.Certificates[0].Leaf.NotAfter).Info("TLS stores reloaded")
	}
	return r.current, nil
}
