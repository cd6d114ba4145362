package web_test

import (
	"context"
	"crypto/tls"
	"encoding/base64"
	"errors"
	"net/http"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"herdfs/hadooprpc"
	"herdfs/internal/rpcauth"
	"herdfs/internal/security"
	"herdfs/internal/tokens"
	"herdfs/internal/web"
	"herdfs/internal/web/webtest"
)

func startSecure(t *testing.T, site *webtest.Site, extra settings, configure ...func(*web.Options)) *rig {
	t.Helper()
	r := startRig(t, with(site.Settings, extra), configure...)
	r.transport = site.Authority.Transport()
	return r
}

// ticket returns a header that is good for one request to a host.
func ticket(t *testing.T, login *security.Client, host string) string {
	proof, err := login.WebProof(t.Context(), host)
	must(t, err)
	return "Authorization: Negotiate " + base64.StdEncoding.EncodeToString(proof.SPNEGO)
}

func TestSPNEGO(t *testing.T) {
	site := webtest.NewSite(t)
	r, una := startSecure(t, site, nil), site.Login("una")
	site.CheckGuards(t, strings.TrimPrefix(r.url(""), "https://"), r.Routes())

	wantText(t, r.want("/users?user.name=hdfs", "401").Get("WWW-Authenticate"), "Negotiate")
	r.want("OPTIONS /users", "401")
	wantText(t, do(t, site.Client(una), r.url("/users?user.name=hdfs")), "200 <una@HERD.TEST (auth:KERBEROS)>")
	wantText(t, do(t, site.Client(site.Login("nn/elsewhere")), r.url("/admins")), "200")
	wantText(t, do(t, site.Client(site.Login("hive").As("una")), r.url("/users")), "<una (auth:PROXY) via hive@HERD.TEST (auth:KERBEROS)>")
	wantText(t, do(t, site.Client(una.As("hdfs")), r.url("/admins")), "403 Forbidden: User: una@HERD.TEST is not allowed to impersonate hdfs")

	once := ticket(t, una, "localhost")
	r.want("/users", "200", once)
	r.want("/users", "403 … replay", once)
	site.Add("HTTP/other")
	r.want("/users", "403 … the ticket is for", ticket(t, una, "other"))
	r.want("/users", "403 … not a Kerberos AP-REQ", "Authorization: Negotiate ?")
	r.want("/users", "403 … another mechanism", "Authorization: Negotiate TlRMTVNTUAAB")
	r.want("/users", "401", "Authorization: Basic aGRmczo=")
	unmapped := startSecure(t, site, settings{security.KeyRules: "RULE:[2:$1](dn)"})
	unmapped.want("/users", "403 … is no user of this cluster", ticket(t, una, "localhost"))

	simple := startRig(t, site.Authority.Settings())
	wantText(t, do(t, site.Client(una), simple.url("/users")), security.KeyFallback)
}

func TestHTTPPrincipals(t *testing.T) {
	site := webtest.NewSite(t)
	una, several := site.Login("una"), site.Keytab("HTTP/a", "HTTP/b")
	const keyKeytab = "dfs.web.authentication.kerberos.keytab"

	every := startSecure(t, site, settings{security.KeyWebPrincipal: "*", keyKeytab: several})
	every.want("/users", "200", ticket(t, una, "a"))
	every.want("/users", "200", ticket(t, una, "b"))
	common := startSecure(t, site, settings{
		security.KeyWebPrincipal: "", "hadoop.http.authentication.kerberos.principal": "HTTP/b", "hadoop.http.authentication.kerberos.keytab": several,
	})
	common.want("/users", "403", ticket(t, una, "a"))
	common.want("/users", "200", ticket(t, una, "b"))
	unset := settings{security.KeyWebPrincipal: "", keyKeytab: ""}
	own := startSecure(t, site, with(unset, settings{"dfs.datanode.keytab.file": site.Keytab("dn/localhost", "HTTP/localhost")}))
	own.want("/users", "200", ticket(t, una, "localhost"))

	none := startSecure(t, site, unset)
	none.want("/users", "403 … "+security.KeyWebPrincipal, ticket(t, una, "localhost"))
	_, err := newRig(t, with(site.Settings, settings{keyKeytab: several}))
	wantError(t, err, "HTTP/localhost@HERD.TEST is not in the keytab")
}

func TestASecureClusterWantsTLS(t *testing.T) {
	site := webtest.NewSite(t)
	unset := startSecure(t, site, settings{web.KeyPolicy: ""})
	unset.want("/anyone", "200")
	unset.want("/users", "403 … dfs.http.policy", ticket(t, site.Login("una"), "localhost"))

	chosen := startSecure(t, site, settings{web.KeyPolicy: "HTTP_ONLY"})
	chosen.want("/users", "401")
	wantText(t, do(t, site.Client(site.Login("una")), chosen.url("/users")), "200")
	wantText(t, chosen.log(), "in the clear")
}

func TestCookies(t *testing.T) {
	site, secret := webtest.NewSite(t), filepath.Join(t.TempDir(), "secret")
	must(t, os.WriteFile(secret, []byte("sesame\n"), 0o600))
	shared := settings{"hadoop.http.authentication.signature.secret.file": secret, "hadoop.http.authentication.token.validity": "3600"}
	r, sibling, stranger := startSecure(t, site, shared), startSecure(t, site, shared), startSecure(t, site, nil)

	header := r.want("OPTIONS /admins?doas=hdfs", "200", ticket(t, site.Login("una/edge"), "localhost"))
	wantText(t, header.Get("Set-Cookie"), `hadoop.auth="u=una&p=una/edge@HERD.TEST&t=kerberos&e=`)
	wantText(t, header.Get("Set-Cookie"), "; HttpOnly; Secure; SameSite=Lax")
	cookie := cookieOf(header)
	r.want("/users", "<una/edge@HERD.TEST (auth:KERBEROS)>", cookie)
	r.want("/admins", "403", cookie)
	sibling.want("/users", "200", cookie)
	stranger.want("/users", "401", cookie)
	r.want("/users", "401", strings.ReplaceAll(cookie, "una", "ada"))
	r.want("/users", "<ada@", cookie, ticket(t, site.Login("ada"), "localhost"))
	r.want("/users", "401", cookieOf(startRig(t, shared).want("OPTIONS /users?user.name=hdfs", "200")))

	odd := cookieOf(r.want("/users", "200", ticket(t, site.Login("x&p=hdfs"), "localhost")))
	r.want("/users", "<x&p=hdfs@HERD.TEST (", odd)
	r.skew.Store(int64(61 * time.Minute))
	r.want("/users", "401", cookie)
}

func TestDelegationTokens(t *testing.T) {
	site := webtest.NewSite(t)
	const password = "the password"
	token := func(id tokens.DelegationID, password string) string {
		return "?delegation=" + tokens.URLString(tokens.New("WEBHDFS delegation", id.Bytes(), []byte(password)))
	}
	lookup := func(_ context.Context, identifier []byte) (rpcauth.Holder, error) {
		id, err := tokens.ParseDelegationID(identifier)
		if class := map[string]string{"expired": tokens.InvalidTokenClass, "unlucky": hadooprpc.StandbyException}[id.Owner]; class != "" {
			err = &hadooprpc.Error{Class: class, Message: "no"}
		}
		return rpcauth.Holder{Password: []byte(password), User: id.Owner, RealUser: id.RealUser}, err
	}
	namenode, datanode := startSecure(t, site, nil, func(o *web.Options) { o.Tokens = lookup }), startSecure(t, site, nil)
	una := tokens.DelegationID{Owner: "una@HERD.TEST"}
	good := token(una, password)
	const invalid = "403 … Failed to obtain user group information: " + tokens.InvalidTokenClass

	if header := namenode.want("/users"+good+"&doas=hdfs&user.name=hdfs", "<una (auth:TOKEN)>"); header.Get("Set-Cookie") != "" {
		t.Error("a token has earned a cookie, which would outlast it")
	}
	namenode.want("/users"+token(tokens.DelegationID{Owner: "una", RealUser: "hive@HERD.TEST"}, password), "<una (auth:TOKEN) via hive")
	namenode.want("/admins"+good, "403")
	namenode.want("/users"+token(una, "a guess"), invalid)
	namenode.want("/users"+good[:len(good)-4], invalid)
	namenode.want("/users?delegation=*", invalid)
	namenode.want("/users"+token(tokens.DelegationID{Owner: "expired"}, password), invalid)
	namenode.want("/users"+token(tokens.DelegationID{Owner: "unlucky"}, password), `403 … "exception":"StandbyException"`)

	datanode.want("/holders"+good, "<una (auth:TOKEN)>")
	datanode.want("/holders?user.name=una", "403 … only a delegation token")
	datanode.want("/monitors"+good, "401")
	if log := namenode.log() + datanode.log(); strings.Contains(log, good[12:40]) || strings.Contains(log, password) || log == "" {
		t.Errorf("the log is empty, or has a token:\n%s", log)
	}
}

func TestMonitorsCertificates(t *testing.T) {
	site := webtest.NewSite(t)
	r := startSecure(t, site, settings{
		"herdfs.http.monitor.certificates": "scraper", "ssl.server.truststore.location": site.Authority.Trust, "hadoop.http.staticuser.user": "sue",
	})
	r.want("/monitors", "401")
	r.want("/users", "200", ticket(t, site.Login("una"), "localhost"))
	call := func(keys, path string) string {
		site.Settings["ssl.client.keystore.location"] = keys
		return do(t, site.Client(nil), r.url(path))
	}
	listed := site.Authority.Issue("scraper")
	wantText(t, call(listed, "/monitors?doas=hdfs"), "200 <dr.who (")
	wantText(t, call(listed, "/users"), "401")
	wantText(t, call(listed, "/operators"), "401")
	wantText(t, call(site.Authority.Issue("other"), "/monitors"), "401")
	if got := call(webtest.NewAuthority(t).Issue("scraper"), "/monitors"); strings.HasPrefix(got, "200") {
		t.Errorf("with another authority's certificate: %s", got)
	}
}

func TestTLS(t *testing.T) {
	site := webtest.NewSite(t)
	authority, base := site.Authority, site.Authority.Settings()
	call := func(r *rig, client settings) string {
		site.Settings = with(base, client)
		return do(t, site.Client(nil), strings.Replace(r.url("/users"), "127.0.0.1", "localhost", 1))
	}
	const keyKeys = "ssl.server.keystore.location"

	t.Run("trust and renewal", func(t *testing.T) {
		keys := authority.Issue("other")
		r := startRig(t, with(base, settings{keyKeys: keys}))
		wantText(t, call(r, nil), `is for ["other"], and not for localhost`)
		wantText(t, call(r, settings{"hadoop.ssl.hostname.verifier": "DEFAULT_AND_LOCALHOST"}), "200")
		stranger := settings{"hadoop.ssl.hostname.verifier": "ALLOW_ALL", "ssl.client.truststore.location": webtest.NewAuthority(t).Trust}
		wantText(t, call(r, stranger), "not trusted by ssl.client.truststore.location")

		must(t, os.WriteFile(keys, []byte("half written"), 0o600))
		r.skew.Add(int64(time.Minute))
		wantText(t, call(r, nil), `is for ["other"]`)
		wantText(t, r.log(), "the old ones stay")
		must(t, os.Rename(authority.Issue("localhost"), keys))
		r.skew.Add(int64(time.Minute))
		wantText(t, call(r, nil), "200")
	})
	t.Run("client certificates", func(t *testing.T) {
		needy := with(base, settings{"dfs.client.https.need-auth": "true"})
		_, err := newRig(t, needy)
		wantError(t, err, "ssl.server.truststore.location")
		r := startRig(t, with(needy, settings{"ssl.server.truststore.location": authority.Trust}))
		wantText(t, call(r, settings{"ssl.client.keystore.location": authority.Issue("una")}), "200 <")
		for _, keys := range []string{"", webtest.NewAuthority(t).Issue("una")} {
			if got := call(r, settings{"ssl.client.keystore.location": keys}); strings.HasPrefix(got, "200") {
				t.Errorf("with the keystore %q: %s", keys, got)
			}
		}
	})
	t.Run("versions", func(t *testing.T) {
		r := startRig(t, with(base, settings{"hadoop.ssl.enabled.protocols": "TLSv1.1,TLSv1.2", "ssl.server.exclude.cipher.list": ".*AES.*"}))
		response, err := site.Client(nil).Do(t.Context(), http.MethodGet, r.url("/users"))
		must(t, err)
		must(t, response.Body.Close())
		wantText(t, tls.CipherSuiteName(response.TLS.CipherSuite), "ECDHE_ECDSA_WITH_CHACHA20")
	})
	t.Run("no keystore", func(t *testing.T) {
		for _, s := range []settings{{keyKeys: ""}, {keyKeys: authority.Trust, "hadoop.security.credential.provider.path": "jceks://file/x"}} {
			r := startRig(t, with(base, s))
			if url := r.url(""); url != "" {
				t.Errorf("it serves %s", url)
			}
			wantText(t, r.log(), "HTTPS cannot be served")
		}
		if _, err := newRig(t, with(base, settings{keyKeys: filepath.Join(t.TempDir(), "absent")})); !errors.Is(err, os.ErrNotExist) {
			t.Errorf("a keystore that is absent: %v", err)
		}
	})
}
