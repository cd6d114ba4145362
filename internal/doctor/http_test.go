package doctor

import (
	"maps"
	"testing"
	"time"

	"herdfs/internal/host"
	"herdfs/internal/security"
	"herdfs/internal/web"
	"herdfs/internal/web/webtest"
)

func TestHTTP(t *testing.T) {
	site := webtest.NewSite(t)
	examine := func(skew time.Duration, overrides map[string]string, want ...string) {
		t.Helper()
		settings := maps.Clone(site.Settings)
		maps.Copy(settings, overrides)
		r := webtest.Reader(t, settings)
		secure := security.Read(r)
		e := New("datanode", host.Host{Now: func() time.Time { return time.Now().Add(skew) }}, nil)
		e.HTTP(t.Context(), web.ReadDatanode(r, secure, "127.0.0.1:0"), secure, secure.Datanode, "localhost", false)
		must(t, r.Err())
		wantTrouble(t, e, want...)
	}
	const keyKeys, keyKeytab = "ssl.server.keystore.location", "dfs.web.authentication.kerberos.keytab"
	const year = 365 * 24 * time.Hour
	simple := map[string]string{security.KeyAuthentication: "simple"}

	examine(0, nil)
	examine(year-time.Hour, simple, "warning certificate which is soon")
	examine(year+time.Hour, simple, "problem certificate and so not now")
	examine(0, map[string]string{keyKeys: site.Authority.Issue("other")}, "warning certificate and not for localhost")
	examine(0, map[string]string{keyKeys: site.Authority.Trust}, "problem certificate "+keyKeys)
	examine(0, map[string]string{keyKeys: ""}, "warning certificate is not set")
	examine(0, map[string]string{web.KeyPolicy: ""}, "warning http only probes")
	examine(0, map[string]string{keyKeytab: site.Keytab("HTTP/other")}, "problem keytab HTTP/localhost")
	examine(0, map[string]string{keyKeytab: "", security.KeyWebPrincipal: ""}, "warning principal no HTTP principal")
	site.Rotate("HTTP/localhost")
	examine(0, nil, "problem keytab HTTP/localhost")
}
