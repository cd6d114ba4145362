package web

import (
	"crypto/hmac"
	"crypto/rand"
	"crypto/sha256"
	"encoding/base64"
	"fmt"
	"net/http"
	"net/url"
	"os"
	"strconv"
	"strings"
	"time"

	"github.com/sirupsen/logrus"
)

const (
	cookieName    = "hadoop.auth"
	keySecretFile = "hadoop.http.authentication.signature.secret.file"
)

type cookieSettings struct {
	// kind is how its holder was authenticated: simple or kerberos.
	kind               string
	secretFile, domain string
	validity           time.Duration
}

// cookies signs and checks Hadoop's cookie, "u=USER&p=PRINCIPAL&t=KIND&e=EXPIRY&s=SIGNATURE".
// Java's client authenticates with a request of its own, and shows only this afterwards.
type cookies struct {
	cookieSettings
	now func() time.Time
	// sign is a function so that no format prints the secret.
	sign func(text string) string
}

// newCookies makes up a secret if there is no file, as Hadoop does. The cookies are then good only
// at this process, and elsewhere the client is asked for its ticket again.
func newCookies(s cookieSettings, now func() time.Time, log logrus.FieldLogger) *cookies {
	secret, err := os.ReadFile(s.secretFile)
	if err != nil || len(secret) == 0 {
		if s.secretFile != "" {
			log.WithError(err).WithField("key", keySecretFile).Warn("the file is empty or cannot be read, so cookies are signed with a random secret")
		}
		secret = []byte(rand.Text())
	}
	return &cookies{s, now, func(text string) string {
		mac := hmac.New(sha256.New, secret)
		mac.Write([]byte(text))
		return base64.StdEncoding.EncodeToString(mac.Sum(nil))
	}}
}

// cookieText leaves an ordinary principal as it is, and lets no name add a field.
func cookieText(name string) string {
	return strings.NewReplacer("%2F", "/", "&", "%26").Replace(url.PathEscape(name))
}

func (c *cookies) issue(w http.ResponseWriter, r *http.Request, user, principal string) {
	text := fmt.Sprintf("u=%s&p=%s&t=%s&e=%d", cookieText(user), cookieText(principal), c.kind, c.now().Add(c.validity).UnixMilli())
	http.SetCookie(w, &http.Cookie{
		Name: cookieName, Value: text + "&s=" + c.sign(text), Quoted: true,
		Path: "/", Domain: c.domain, HttpOnly: true, Secure: r.TLS != nil, SameSite: http.SameSiteLaxMode,
	})
}

// holder returns the principal in a request's cookie, or "" if it has none that is good.
func (c *cookies) holder(r *http.Request) string {
	for _, cookie := range r.CookiesNamed(cookieName) {
		text, signature, _ := strings.Cut(cookie.Value, "&s=")
		if !hmac.Equal([]byte(signature), []byte(c.sign(text))) {
			continue
		}
		fields := map[string]string{}
		for field := range strings.SplitSeq(text, "&") {
			name, value, _ := strings.Cut(field, "=")
			fields[name], _ = url.PathUnescape(value)
		}
		if expires, _ := strconv.ParseInt(fields["e"], 10, 64); fields["t"] == c.kind && c.now().UnixMilli() <= expires {
			return fields["p"]
		}
	}
	return ""
}
