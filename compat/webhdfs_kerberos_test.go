//go:build compat

package compat_test

import (
	"encoding/json"
	"errors"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"herdfs/internal/clitest"
	"herdfs/internal/config"
	"herdfs/internal/hadooptest"
	"herdfs/internal/security"
	"herdfs/internal/tokens"
	"herdfs/internal/web"
)

const webPrincipal = "HTTP/localhost@" + homeRealm

// A webCluster is a secure cluster that serves only HTTPS, behind the tap. Its namenode has a JKS
// keystore and its datanode a PKCS #12 one, both as keytool writes them.
type webCluster struct {
	*secureCluster
	// namenode and datanode are the HTTPS addresses, and trust is their certificate in PEM.
	namenode, datanode, trust string
}

func startSecureWebCluster(t *testing.T) *webCluster {
	s, dir := startSite(t), t.TempDir()
	s.add(t, webPrincipal, "gateway@"+homeRealm)
	keytool := func(line string) {
		cmd := exec.Command("keytool", strings.Fields(line+" -noprompt -J-XX:TieredStopAtLevel=1")...)
		cmd.Dir = dir
		succeed(t, cmd)
	}
	keytool("-genkeypair -keyalg RSA -dname CN=localhost -alias own -keystore keys.jks -storetype JKS -storepass outer-word -keypass inner-word")
	keytool("-importkeystore -srckeystore keys.jks -srcstorepass outer-word -srcalias own -srckeypass inner-word " +
		"-destkeystore keys.p12 -deststoretype PKCS12 -deststorepass other-word -destkeypass other-word")
	keytool("-exportcert -rfc -alias own -keystore keys.jks -storepass outer-word -file trust.pem")
	keytool("-importcert -file trust.pem -keystore trust.jks -storetype JKS -storepass trust-word")

	namenode, datanode := freeAddr(t), freeAddr(t)
	named := func(addr string) string { return strings.Replace(addr, "127.0.0.1", "localhost", 1) }
	c := &webCluster{namenode: named(namenode), datanode: named(datanode), trust: filepath.Join(dir, "trust.pem")}
	c.secureCluster = s.start(t, secureSpec{settings: merged(encryption(), map[string]string{
		web.KeyPolicy: "HTTPS_ONLY", web.KeyNamenodeHTTPS: c.namenode, "dfs.namenode.https-bind-host": hiddenIP,
		security.KeyWebPrincipal: "HTTP/_HOST@" + homeRealm, "dfs.web.authentication.kerberos.keytab": s.kdc.Keytab(webPrincipal),
		"ssl.server.keystore.location": dir + "/keys.jks", "ssl.server.keystore.password": "outer-word", "ssl.server.keystore.keypassword": "inner-word",
		"hadoop.proxyuser.gateway.users": "carol", "hadoop.proxyuser.gateway.hosts": "*",
	})})
	c.tap.hide(t, namenode)
	must(t, config.WriteFile(filepath.Join(c.confDir, "ssl-client.xml"), map[string]string{
		"ssl.client.truststore.location": dir + "/trust.jks", "ssl.client.truststore.password": "trust-word",
	}))
	c.addDatanodeWith(false, func(n *mixedNode) {
		n.settings[web.KeyDatanodeHTTPS] = c.tap.hide(t, datanode)
		must(t, config.WriteFile(filepath.Join(n.configure(), "ssl-server.xml"), map[string]string{
			"ssl.server.keystore.location": dir + "/keys.p12", "ssl.server.keystore.password": "other-word",
		}))
	})
	return c
}

// TestWebHDFSKerberos has stock clients use HTTPS with tickets and with tokens, and be refused without.
func TestWebHDFSKerberos(t *testing.T) {
	if *onApache {
		t.Skip("only HerdFS's servers are set up for HTTPS")
	}
	c := startSecureWebCluster(t)
	t.Run("swebhdfs with a ticket", c.testShellWithTicket)
	t.Run("swebhdfs with a token", c.testShellWithToken)
	t.Run("refusals", c.testRefusals)
	// This comes last, since it leaves replicas for the cluster to delete.
	t.Run("curl", c.testCurl)
	if _, from := c.tap.carried(strings.Replace(c.datanode, "localhost", "127.0.0.1", 1)); from < blockSize || c.tap.saw(plaintext) || c.tap.saw("delegation=") {
		t.Errorf("the datanode served %d bytes over HTTPS; want a file's worth, and no file or token in the clear", from)
	}
}

// stock returns one of Hadoop's tools, which has no credentials.
func (c *webCluster) stock(t *testing.T, class string, args ...string) *exec.Cmd {
	cmd, err := hadooptest.Java(t.Context(), "hadoop", c.confDir, slices.Concat(quickStart, []string{"org.apache.hadoop." + class}, args)...)
	must(t, err)
	return isolated(cmd)
}

// roundTrip has a shell write a file of several blocks as alice, and read it back.
func (c *webCluster) roundTrip(t *testing.T, name string, shell func(args ...string) *exec.Cmd) {
	content, local, remote := marked(name, 2*blockSize+100), filepath.Join(t.TempDir(), "f"), "swebhdfs://"+c.namenode+name
	must(t, os.WriteFile(local, content, 0o644))
	succeed(t, shell("-put", local, remote))
	must(t, errors.Join(c.admin.expect(string(content), "read", name), c.admin.expect("alice", "owner", name)))
	if got := succeed(t, shell("-cat", remote)); got != string(content) {
		t.Errorf("read %d bytes that differ from the %d written", len(got), len(content))
	}
}

func (c *webCluster) testShellWithTicket(t *testing.T) {
	cache := c.kinit(t, alice)
	c.roundTrip(t, "/by-ticket", func(args ...string) *exec.Cmd { return withTickets(c.stock(t, "fs.FsShell", args...), cache) })
}

func (c *webCluster) testShellWithToken(t *testing.T) {
	file := filepath.Join(t.TempDir(), "token")
	fetchdt := func(principal string, args ...string) {
		args = slices.Concat([]string{"--webservice", "https://" + c.namenode}, args, []string{file})
		succeed(t, withTickets(c.stock(t, "hdfs.tools.DelegationTokenFetcher", args...), c.kinit(t, principal)))
	}
	shell := func(args ...string) *exec.Cmd {
		cmd := c.stock(t, "fs.FsShell", args...)
		cmd.Env = append(cmd.Env, "HADOOP_TOKEN_FILE_LOCATION="+file)
		return cmd
	}
	fetchdt(alice, "--renewer", "yarn")
	c.roundTrip(t, "/by-token", shell)
	fetchdt(renewer, "--renew")
	fetchdt(renewer, "--cancel")
	c.refused(t, "(?i)token", failure(t, shell("-mkdir", "swebhdfs://"+c.namenode+"/late")))
}

// curlAs has no ticket if the principal is empty.
func (c *webCluster) curlAs(t *testing.T, principal, query string) curlCopier {
	client := curlCopier{base: "https://" + c.namenode, query: query, flags: []string{"--cacert", c.trust}}
	if principal != "" {
		client.flags, client.env = append(client.flags, "--negotiate", "--user", ":"), []string{"KRB5CCNAME=FILE:" + c.kinit(t, principal)}
	}
	return client
}

func (c *webCluster) webToken(t *testing.T, principal string) string {
	var answer struct{ Token struct{ URLString string } }
	must(t, json.Unmarshal([]byte(c.curlAs(t, principal, "").call(t, "GET", "/", "GETDELEGATIONTOKEN")), &answer))
	return answer.Token.URLString
}

func (c *webCluster) testCurl(t *testing.T) {
	jar, withCookie := filepath.Join(t.TempDir(), "cookies"), c.curlAs(t, "", "")
	c.curlAs(t, carol, "").call(t, "PUT", "/curl", "MKDIRS", "--cookie-jar", jar)
	withCookie.flags = append(withCookie.flags, "--cookie", jar)
	// Only carol may write there.
	shareFiles(t, "/curl", map[string]copier{
		"ticket": c.curlAs(t, carol, ""), "cookie": withCookie,
		"token": c.curlAs(t, "", "&delegation="+c.webToken(t, carol)), "proxy": c.curlAs(t, "gateway@"+homeRealm, "&doas=carol"),
	})
}

func (c *webCluster) testRefusals(t *testing.T) {
	c.admin.put(t, "/private/f", 1, marked("private", blockSize))
	must(t, c.admin.expect("", "chmod", "/private", "700"))
	token := c.webToken(t, alice)
	parsed, err := tokens.ParseURLString(token)
	must(t, err)
	parsed.Password[0] ^= 1
	altered := tokens.URLString(parsed)
	atDatanode := func(client curlCopier) curlCopier {
		client.base, client.query = "https://"+c.datanode, client.query+"&namenoderpcaddress="+c.addrs[0]
		return client
	}
	plain := c.curlAs(t, alice, "")
	plain.base = "http://" + c.namenode
	for name, attempt := range map[string]struct {
		client curlCopier
		reason string
	}{
		"a name alone":                   {c.curlAs(t, "", "&user.name=hdfs"), "401"},
		"another's name":                 {c.curlAs(t, alice, "&user.name=hdfs"), "Permission denied: user=alice"},
		"an unlisted proxy":              {c.curlAs(t, alice, "&doas=hdfs"), "not allowed to impersonate hdfs"},
		"a proxy beyond its list":        {c.curlAs(t, "gateway@"+homeRealm, "&doas=hdfs"), "not allowed to impersonate hdfs"},
		"an altered token":               {c.curlAs(t, "", "&delegation="+altered), "InvalidToken"},
		"no TLS":                         {plain, "400"},
		"a name at the datanode":         {atDatanode(c.curlAs(t, "", "&user.name=hdfs")), "only a delegation token"},
		"a token at the datanode":        {atDatanode(c.curlAs(t, "", "&user.name=hdfs&delegation="+token)), "Permission denied: user=alice"},
		"an altered one at the datanode": {atDatanode(c.curlAs(t, "", "&delegation="+altered)), "40[13].*(?i:token)"},
	} {
		t.Run(name, func(t *testing.T) {
			for _, cmd := range []*exec.Cmd{
				attempt.client.command("GET", "/private/f", "OPEN"), attempt.client.command("PUT", "/private/new", "CREATE", "--data-binary", "x"),
			} {
				c.refused(t, "(?s)"+attempt.reason, func() error {
					if r := clitest.Run(t, cmd); r.Code != 0 {
						return errors.New(r.Stderr + r.Stdout)
					}
					return nil
				})
			}
		})
	}
	t.Run("a token from a token", func(t *testing.T) {
		c.refused(t, "400", failure(t, c.curlAs(t, "", "&delegation="+token).command("GET", "/", "GETDELEGATIONTOKEN")))
	})
	t.Run("swebhdfs without a ticket", func(t *testing.T) {
		c.refused(t, "Unauthorized", failure(t, c.stock(t, "fs.FsShell", "-mkdir", "swebhdfs://"+c.namenode+"/anonymous")))
	})
}
