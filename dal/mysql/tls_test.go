package mysql_test

import (
	"context"
	"crypto/ecdsa"
	"crypto/elliptic"
	"crypto/rand"
	"crypto/x509"
	"crypto/x509/pkix"
	"encoding/pem"
	"fmt"
	"net"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"herdfs/dal/mysql"
	"herdfs/internal/storetest"
)

type certificate struct {
	*x509.Certificate
	key *ecdsa.PrivateKey
}

// issue writes name.pem and name.key in dir. Without a signer it makes an authority.
func issue(t *testing.T, dir, name string, signer *certificate) *certificate {
	t.Helper()
	key, err := ecdsa.GenerateKey(elliptic.P256(), rand.Reader)
	check(t, err)
	c := &certificate{key: key, Certificate: &x509.Certificate{
		Subject: pkix.Name{CommonName: name}, DNSNames: []string{name},
		NotBefore: time.Now().Add(-time.Hour), NotAfter: time.Now().Add(time.Hour),
		IsCA: signer == nil, BasicConstraintsValid: true,
	}}
	if signer == nil {
		signer = c
	}
	der, err := x509.CreateCertificate(rand.Reader, c.Certificate, signer.Certificate, &key.PublicKey, signer.key)
	check(t, err)
	c.Certificate, err = x509.ParseCertificate(der)
	check(t, err)
	secret, err := x509.MarshalPKCS8PrivateKey(key)
	check(t, err)
	for ext, block := range map[string]*pem.Block{".pem": {Type: "CERTIFICATE", Bytes: der}, ".key": {Type: "PRIVATE KEY", Bytes: secret}} {
		check(t, os.WriteFile(filepath.Join(dir, name+ext), pem.EncodeToMemory(block), 0o600))
	}
	return c
}

// issueAll makes the working directory one with two authorities: ca, which signs
// db.test and client, and other-ca, which signs stranger.
func issueAll(t *testing.T) (dir string) {
	t.Helper()
	dir = t.TempDir()
	ca := issue(t, dir, "ca", nil)
	issue(t, dir, "db.test", ca)
	issue(t, dir, "client", ca)
	issue(t, dir, "stranger", issue(t, dir, "other-ca", nil))
	t.Chdir(dir)
	return dir
}

// serveTLS gives the server the files in dir until the test ends. If they are not
// there, it goes without TLS.
func serveTLS(t *testing.T, dir string) {
	t.Helper()
	needPrivateServer(t)
	load := func(ca, cert, key string) {
		for _, sql := range []string{
			fmt.Sprintf("SET GLOBAL ssl_ca='%s', GLOBAL ssl_cert='%s', GLOBAL ssl_key='%s'", ca, cert, key),
			"ALTER INSTANCE RELOAD TLS NO ROLLBACK ON ERROR",
		} {
			_, err := storetest.Server(t).DB().ExecContext(context.Background(), sql)
			check(t, err)
		}
	}
	load(filepath.Join(dir, "ca.pem"), filepath.Join(dir, "db.test.pem"), filepath.Join(dir, "db.test.key"))
	t.Cleanup(func() { load("ca.pem", "server-cert.pem", "server-key.pem") }) // which it made for itself
}

// A slowWriter gives a server that refuses it time to hang up.
type slowWriter struct{ *net.TCPConn }

func (w slowWriter) Write(p []byte) (int, error) {
	time.Sleep(5 * time.Millisecond)
	return w.TCPConn.Write(p)
}

func TestTLS(t *testing.T) {
	u := parse(t, storetest.Database(t, layouts))
	serveTLS(t, issueAll(t))
	for user, needs := range map[string]string{"tls": "SSL", "x509": "X509"} {
		run(t, "CREATE USER IF NOT EXISTS "+user+" IDENTIFIED BY '"+password+"' REQUIRE "+needs)
		run(t, "GRANT ALL ON `"+u.Database+"`.* TO "+user)
	}
	anyName := mysql.Options{Dial: func(ctx context.Context, _ string) (net.Conn, error) {
		conn, err := new(net.Dialer).DialContext(ctx, "tcp", u.Addrs[0])
		if err != nil {
			return nil, err
		}
		return slowWriter{conn.(*net.TCPConn)}, nil
	}}

	for i, c := range []struct{ user, host, params, refusal string }{
		{"tls", "db.test", "", "Access denied"},
		{"tls", "db.test", "ssl-mode=DISABLED", "Access denied"},
		{"tls", "alias", "ssl-mode=PREFERRED", ""},
		{"tls", "alias", "ssl-mode=required", ""},
		{"tls", "alias", "ssl-mode=VERIFY_CA&ssl-ca=ca.pem", ""},
		{"tls", "db.test", "ssl-mode=VERIFY_CA&ssl-ca=other-ca.pem", "unknown authority"},
		{"tls", "db.test", "ssl-mode=VERIFY_IDENTITY&ssl-ca=ca.pem", ""},
		{"tls", "db.test", "ssl-mode=VERIFY_IDENTITY", "failed to verify certificate"},
		{"tls", "db.test", "ssl-ca=other-ca.pem", "unknown authority"},
		{"tls", "alias", "ssl-ca=ca.pem", "valid for db.test, not alias"},
		{"tls", "alias", "ssl-ca=ca.pem&ssl-server-name=db.test", ""},
		{"tls", "db.test", "ssl-ca=ca.pem&ssl-server-name=alias", "valid for db.test, not alias"},
		{"x509", "db.test", "ssl-ca=ca.pem", "Access denied"},
		{"x509", "db.test", "ssl-ca=ca.pem&ssl-cert=client.pem&ssl-key=client.key", ""},
		{"x509", "db.test", "ssl-ca=ca.pem&ssl-cert=stranger.pem&ssl-key=stranger.key", "unknown certificate authority"},
	} {
		t.Run(c.user+"@"+c.host+"?"+c.params, func(t *testing.T) {
			url := fmt.Sprintf("mysql://%s:%s@%s/%s?%s", c.user, password, c.host, u.Database, c.params)
			if c.refusal != "" {
				_ = wantRefusal(t, url, anyName, c.refusal)
				return
			}
			store, w := open(t, url, anyName), name(int64(i), "a")
			check(t, commit(t, store, w))
			wantRow(t, store, w, w.Row)
		})
	}
}

func TestServerWithoutTLS(t *testing.T) {
	url := newDatabase(t)
	serveTLS(t, t.TempDir())
	open(t, url+"?ssl-mode=PREFERRED", mysql.Options{})
	_ = wantRefusal(t, url+"?ssl-mode=REQUIRED", mysql.Options{}, "server does not support TLS")
}

func TestBadTLSParameters(t *testing.T) {
	issueAll(t)
	for params, want := range map[string]string{
		"tls=true":                                 "its only parameters are ssl-mode, ssl-ca, ssl-cert, ssl-key, ssl-server-name",
		"ssl-mode=on":                              "one of DISABLED, PREFERRED, REQUIRED, VERIFY_CA, VERIFY_IDENTITY",
		"ssl-mode=%zz":                             "parameters are malformed",
		"ssl-ca=":                                  "ssl-ca needs one value",
		"ssl-mode=REQUIRED&ssl-mode=DISABLED":      "ssl-mode needs one value",
		"ssl-mode=REQUIRED&ssl-ca=ca.pem":          "ssl-ca has no effect with ssl-mode=REQUIRED",
		"ssl-mode=DISABLED&ssl-cert=a&ssl-key=b":   "ssl-cert has no effect",
		"ssl-mode=VERIFY_CA&ssl-server-name=db":    "ssl-server-name has no effect",
		"ssl-mode=VERIFY_CA":                       "needs ssl-ca",
		"ssl-cert=client.pem":                      "ssl-cert and ssl-key go together",
		"ssl-ca=a+b%20c.pem":                       "read ssl-ca: open a+b c.pem: no such file",
		"ssl-ca=ca.key":                            `"ca.key" holds no certificate`,
		"ssl-cert=client.pem&ssl-key=stranger.key": "private key does not match",
	} {
		t.Run(strings.ReplaceAll(params, "%", ""), func(t *testing.T) {
			_ = wantRefusal(t, "mysql://u:"+password+"@host/db?"+params, unreachable, want)
		})
	}
}
