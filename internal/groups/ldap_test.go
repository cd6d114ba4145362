package groups

import (
	"crypto/tls"
	"crypto/x509"
	"encoding/pem"
	"io"
	"net"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"software.sslmate.com/src/go-pkcs12"

	"herdfs/internal/config"
)

// mappingOf reads settings of the form key=value, with semicolons between. A key that starts
// with a dot is below [keyMapping], and one without a dot there below its "ldap".
func mappingOf(t *testing.T, settings string) (Mapping, error) {
	overrides := map[string]string{keyMapping: byLDAP}
	for setting := range strings.SplitSeq("base=o=x;bind.user="+bindDN+";bind.password="+bindPassword+";"+settings, ";") {
		switch key, value, _ := strings.Cut(setting, "="); {
		case key == "class":
			overrides[keyMapping] = javaPackage + value
		case strings.HasPrefix(key, "."):
			overrides[keyMapping+key] = value
		default:
			overrides[keyMapping+".ldap."+key] = value
		}
	}
	conf, err := config.Load("", overrides)
	must(t, err)
	r := conf.Reader()
	return Read(r).Mapping, r.Err()
}

// expect checks a user's groups, which are followed by "!" and part of the error if there is one.
func expect(t *testing.T, settings, user, want string) {
	t.Helper()
	mapping, err := mappingOf(t, settings)
	must(t, err)
	groups, err := mapping(t.Context(), user)
	wantGroups, wantErr, fails := strings.Cut(want, "!")
	if strings.Join(groups, "|") != wantGroups || fails != (err != nil) || fails && !strings.Contains(err.Error(), wantErr) {
		t.Errorf("with %s, %q has %q, %v; want %s", settings, user, groups, err, want)
	}
	if err != nil && strings.Contains(err.Error(), "sesame") {
		t.Errorf("the password is in %v", err)
	}
}

func fileOf(t *testing.T, content []byte) string {
	path := filepath.Join(t.TempDir(), "file")
	must(t, os.WriteFile(path, content, 0o600))
	return path
}

func TestGroupsFromLDAP(t *testing.T) {
	const (
		posix     = "search.filter.user=(&(objectClass=posixAccount)(uid={0}));search.filter.group=objectClass=posixGroup;search.attr.member=memberUid;"
		memberOf  = "search.attr.memberof=memberof;"
		levels    = "search.group.hierarchy.levels="
		composite = "class=CompositeGroupsMapping;.providers=a,b;.provider.a=" + byLDAP + ";.provider.b=" + byLDAP + ";.provider.b.ldap." + memberOf
	)
	url := "ldap://" + serveLDAP(t, nil)
	hangsUp := "ldap://" + serve(t, func(net.Conn) {})
	silent := "ldap://" + serve(t, func(conn net.Conn) { _, _ = io.Copy(io.Discard, conn) })
	for _, c := range []struct{ settings, user, want string }{
		{"", "ann", "Staff"},
		{"", "nobody", ""},
		{"", "*", ""},
		{"", "x)(sAMAccountName=ann", ""},
		{"", `\61nn`, ""},
		{"", "*(é)", "stars"},
		{"groupbase=ou=people,o=x", "ann", ""},
		{"userbase=ou=groups,o=x", "ann", ""},
		{"url=" + url + "/o=x;base=;userbase=ou=people", "ann", "Staff"},
		{levels + "1", "ann", "Staff|firm"},
		{levels + "1000000", "ann", "Staff|firm|world"},
		{memberOf, "ann", "Named, Inc"},
		{memberOf, "bob", "Staff"},
		{memberOf + levels + "1", "ann", "Staff|firm"},
		{posix, "cy", "own"},
		{posix + "posix.attr.uid.name=uid", "cy", "own|ops"},
		{posix + "posix.attr.gid.name=other", "cy", "!has no attribute other"},
		{"search.filter.group=(|(owner={0})(member={1}));group.search.filter.pattern=mail,userDN", "ann", "Staff|stars"},
		{"class=RuleBasedLdapGroupsMapping;conversion.rule=TO_LOWER", "ann", "staff"},

		{"bind.user=", "ann", ""},
		{"bind.password=shut sesame", "ann", "!bind as " + bindDN},
		{"bind.password=;bind.password.file=" + fileOf(t, []byte(bindPassword+"\n")), "ann", "Staff"},
		{"bind.users=old,new;bind.users.old.bind.user=cn=old;bind.users.old.bind.password=x;" +
			"bind.users.new.bind.user=" + bindDN + ";bind.users.new.bind.password=" + bindPassword, "ann", "Staff"},
		{"url=" + hangsUp + "," + url + ";num.attempts.before.failover=2", "ann", "Staff"},
		{"url=" + hangsUp + "," + url, "ann", "!" + strings.TrimPrefix(hangsUp, "ldap://")},
		{"url=" + silent + ";read.timeout.ms=1", "ann", "!timed out"},

		{composite, "ann", "Staff|Named, Inc"},
		{composite, "bob", "Staff"},
		{composite + ".providers.combined=false", "ann", "Staff"},
		{composite + ".providers.combined=false;.provider.a.ldap.url=" + hangsUp, "ann", "Named, Inc!LDAP server"},
	} {
		expect(t, "url="+url+";"+c.settings, c.user, c.want)
	}
}

func TestLDAPOverTLS(t *testing.T) {
	server, misnamed, client := selfSigned(t, "127.0.0.1"), selfSigned(t, "127.0.0.2"), selfSigned(t, "127.0.0.3")
	inPEM := func(c tls.Certificate) string {
		return ";ssl.truststore=" + fileOf(t, pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: c.Leaf.Raw}))
	}
	trust, err := pkcs12.Modern.EncodeTrustStore([]*x509.Certificate{server.Leaf}, "trust")
	must(t, err)
	keys, err := pkcs12.Modern.Encode(client.PrivateKey, client.Leaf, nil, "keys")
	must(t, err)
	addr := serveLDAP(t, &tls.Config{Certificates: []tls.Certificate{server}})
	choosy := serveLDAP(t, &tls.Config{Certificates: []tls.Certificate{server}, ClientAuth: tls.RequireAnyClientCert})

	expect(t, "url=ldaps://"+addr+inPEM(server), "ann", "Staff")
	expect(t, "url=ldap://"+addr+";ssl=true;ssl.truststore="+fileOf(t, trust)+";ssl.truststore.password.file="+fileOf(t, []byte("trust")), "ann", "Staff")
	expect(t, "url=ldaps://"+addr+inPEM(client), "ann", "!certificate")
	expect(t, "url=ldaps://"+serveLDAP(t, &tls.Config{Certificates: []tls.Certificate{misnamed}})+inPEM(misnamed), "ann", "!not 127.0.0.1")
	expect(t, "url=ldaps://"+choosy+inPEM(server), "ann", "!LDAP server")
	expect(t, "url=ldaps://"+choosy+inPEM(server)+";ssl.keystore="+fileOf(t, keys)+";ssl.keystore.password=keys", "ann", "Staff")
}

func TestBadLDAPSettingsAreNamed(t *testing.T) {
	for settings, want := range map[string]string{
		"url=":                             "ldap.url",
		"url=http://127.0.0.1":             "ldap.url",
		"url=ldap://me:sesame@127.0.0.1":   "ldap.url",
		"bind.password=":                   "bind.password.file: " + bindDN + " has no password",
		"bind.users=a":                     "bind.users.a.bind.user",
		"search.filter.user=(uid=ann)":     "search.filter.user",
		"search.filter.group=(&(a=b)":      "search.filter.group",
		"ctx.factory.class=com.example.My": "ctx.factory.class",
		"num.attempts=0":                   "num.attempts",
		"ssl=true;ssl.truststore=" + fileOf(t, []byte("\xce\xce\xce\xce")): "ssl.truststore: HerdFS reads JKS, PKCS #12 and PEM",
		"ssl=true;ssl.keystore=" + fileOf(t, []byte("junk")):               "ssl.keystore",
		"class=RuleBasedLdapGroupsMapping;conversion.rule=x":               "conversion.rule",
		"class=CompositeGroupsMapping;.providers=a":                        "mapping.provider.a",
		"class=ShellBasedUnixGroupsNetgroupMapping":                        keyMapping + ": HerdFS cannot run",
	} {
		_, err := mappingOf(t, "url=ldap://127.0.0.1:1;"+settings)
		if err == nil || !strings.Contains(err.Error(), want) || strings.Contains(err.Error(), "sesame") {
			t.Errorf("%s: got %v, want %s", settings, err, want)
		}
	}
}
