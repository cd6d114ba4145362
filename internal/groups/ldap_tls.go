package groups

import (
	"crypto/tls"
	"os"

	"herdfs/internal/keystore"
)

// tls checks a server's certificate and name, against the machine's roots if there is no truststore.
func (k ldapKeys) tls() *tls.Config {
	config := &tls.Config{MinVersion: tls.VersionTLS12}
	k.withStore("ssl.truststore", func(store []byte, password string) (err error) {
		config.RootCAs, err = keystore.Trusted(store, password)
		return err
	})
	k.withStore("ssl.keystore", func(store []byte, password string) error {
		own, err := keystore.Identity(store, password, "")
		config.Certificates = []tls.Certificate{own}
		return err
	})
	return config
}

// withStore calls use with the file that a setting names, if it names one.
func (k ldapKeys) withStore(name string, use func(store []byte, password string) error) {
	path := k.text(name, "")
	if path == "" {
		return
	}
	store, err := os.ReadFile(path)
	if err == nil {
		err = use(store, k.password(name+".password"))
	}
	if err != nil {
		k.r.Fail(k.key(name), err)
	}
}
