package namenode

import (
	"bytes"
	"fmt"
	"os"
	"path/filepath"
	"regexp"
	"strconv"
	"strings"
	"testing"

	"github.com/sirupsen/logrus"

	"herdfs/hadooprpc"
	"herdfs/internal/hdfspb"
	"herdfs/internal/kerberos/krbtest"
	"herdfs/internal/ndbrules"
	"herdfs/internal/script"
	"herdfs/internal/tokens"
)

var auditLine = regexp.MustCompile(`^\d{4}-\d\d-\d\d \d\d:\d\d:\d\d,\d{3} INFO FSNamesystem\.audit: ` +
	`allowed=(true|false)\tugi=([ -~]+)\tip=/127\.0\.0\.1\tcmd=([ -~]+)\tsrc=([ -~]+)\tdst=([ -~]+)\tperm=([ -~]+)\tproto=rpc\n$`)

// takeAudit empties an audit log. It returns the lines' values, without the nulls at their ends.
func takeAudit(t *testing.T, path string) string {
	t.Helper()
	text, err := os.ReadFile(path)
	must(t, err)
	must(t, os.Truncate(path, 0))
	var events []string
	for line := range strings.Lines(string(text)) {
		values := auditLine.FindStringSubmatch(line)
		if values == nil {
			t.Fatalf("the audit log has %q", line)
		}
		event := strings.Join(values[1:], " ")
		for strings.HasSuffix(event, " null") {
			event = strings.TrimSuffix(event, " null")
		}
		events = append(events, event)
	}
	return strings.Join(events, "; ")
}

// checkAudit runs lines of the form COMMAND => EVENTS.
func checkAudit(t *testing.T, s *script.Session, path, lines string) {
	t.Helper()
	for line := range strings.Lines(strings.TrimSpace(lines)) {
		command, want, _ := strings.Cut(line, "=>")
		answer := s.Do(command)
		if got, want := takeAudit(t, path), strings.TrimSpace(want); got != want {
			t.Errorf("%s, which gets %s\n got: %s\nwant: %s", strings.TrimSpace(command), answer, got, want)
		}
	}
}

func TestTheAuditLogWithoutKerberos(t *testing.T) {
	path := filepath.Join(t.TempDir(), "audit.log")
	c := newClusterWith(t, ndbrules.New(1, ndbrules.Options{}), map[string]string{
		keyAuditFile: path, "dfs.namenode.audit.log.debug.cmdlist": "checkAccess", "hadoop.user.group.static.mapping.overrides": "su=supergroup",
	})
	s := script.NewSession(t, c.start(nil).Addr())
	s.Run("register dn1\nchown / owner=ann")
	takeAudit(t, path)
	checkAudit(t, s, path, strings.NewReplacer("ANN", "true ann (auth:SIMPLE)", "BOB", "false bob (auth:SIMPLE)", "SU", "true su (auth:SIMPLE)").Replace(`
		mkdirs /d/e as=ann mode=1750      => ANN mkdirs /d/e null ann:supergroup:rwxr-x--T
		write /f b1+10 as=ann mode=640    => ANN create /f null ann:supergroup:rw-r-----
		write /g b2+10 as=ann call=once   => ANN create /g null ann:supergroup:rw-r--r--
		chmod /g as=ann mode=600 call=c   => ANN setPermission /g null ann:supergroup:rw-------
		chmod /g as=ann mode=600 call=c   => ANN setPermission /g
		chown /g as=su group=staff        => SU setOwner /g null ann:staff:rw-------
		setxattr /g user.a 1 as=ann       => ANN setXAttr /g null ann:staff:rw-------
		setpolicy /g HOT as=ann           => ANN setStoragePolicy /g null ann:staff:rw-------
		concat /f /g as=ann               => ANN concat [/g] /f ann:supergroup:rw-r-----
		truncate /f length=10 as=ann      => ANN truncate /f null ann:supergroup:rw-r-----
		symlink /l /f as=ann              => ANN createSymlink /l /f ann:supergroup:rwxrwxrwx
		rename /f /g as=ann               => ANN rename /f /g ann:supergroup:rw-r-----
		rename /f /g as=ann               =>
		rename2 /g /f overwrite=true as=ann => ANN rename (options=[OVERWRITE]) /g /f ann:supergroup:rw-r-----
		stat /missing as=ann              => ANN getfileinfo /missing
		locations /f as=ann               => ANN open /f
		locations /missing as=ann         =>
		locations /f as=bob               => BOB open /f
		access /f READ as=bob                  =>
		summary / as=ann                  => ANN contentSummary /
		lsmany / /d/e /missing as=bob     => true bob (auth:SIMPLE) listStatus /; BOB listStatus /d/e
		delete /missing as=ann            => false ann (auth:SIMPLE) delete /missing
		delete /l as=ann                  => ANN delete /l
		setquota /d names=5 as=su         => SU setQuota /d
		safemode GET as=ann               => ANN safemode_get
		safemode ENTER as=bob             => BOB safemode_enter
		openfiles / as=bob                => BOB listOpenFiles
		corrupt / as=bob                  => BOB listCorruptFileBlocks /
		stat / as=bob proxy=hive          => false bob (auth:PROXY) via hive (auth:SIMPLE) getfileinfo /
		stat "/a\nb\tdst=c\u2028" as=ann  => ANN getfileinfo /a\nb\tdst=c\u2028
	`))

	_, err := Start(t.Context(), Options{Store: c.opts.Store, Log: quietLog(), Settings: map[string]string{
		"dfs.namenode.rpc-address": "127.0.0.1:0", keyAuditFile: filepath.Join(path, "below"),
	}})
	wantError(t, err, keyAuditFile)
}

func TestTheAuditLogWithKerberos(t *testing.T) {
	g := startGuarded(t, nil)
	token := g.tokenOf("ann")
	_ = g.call("bob", hdfspb.ClientProtocol, "renewDelegationToken", &hdfspb.RenewDelegationTokenRequest{Token: token}, new(hdfspb.RenewDelegationTokenResponse))
	must(t, g.call("ann", hdfspb.ClientProtocol, "cancelDelegationToken", &hdfspb.CancelDelegationTokenRequest{Token: token}, new(hdfspb.CancelDelegationTokenResponse)))
	must(t, g.call("hdfs", hdfspb.ClientProtocol, "createWithData", &hdfspb.CreateWithDataRequest{Create: &hdfspb.CreateRequest{
		Src: new("/f"), Masked: &hdfspb.FsPermission{Perm: new(uint32(0o600))}, ClientName: new("c"), CreateFlag: new(uint32(hdfspb.CreateFlag_CREATE)),
		CreateParent: new(true), Replication: new(uint32(1)), BlockSize: new(uint64(0)),
	}}, new(hdfspb.CreateWithDataResponse)))
	_ = g.call("bob", hdfspb.ClientProtocol, "openWithData", &hdfspb.OpenWithDataRequest{Src: new("/f")}, new(hdfspb.OpenWithDataResponse))
	_ = g.call("bob", hdfspb.OperatorProtocol, "releaseHold", &hdfspb.ReleaseHoldRequest{Datanode: new("dn1")}, new(hdfspb.ReleaseResponse))
	_ = g.call("bob", hdfspb.DatanodeProtocol, "versionRequest", new(hdfspb.VersionRequest), new(hdfspb.VersionResponse))

	id, err := tokens.ParseDelegationID(token.GetIdentifier())
	must(t, err)
	spell := strings.NewReplacer(
		"@", "@"+krbtest.HomeRealm+" (auth:KERBEROS)", "%", "@"+krbtest.HomeRealm+" (auth:TOKEN)",
		"#", fmt.Sprintf("HDFS_DELEGATION_TOKEN token %d for ann with renewer yarn", id.Sequence),
	).Replace
	want := spell("true ann@ getDelegationToken #; false bob@ renewDelegationToken #; true ann@ cancelDelegationToken #; " +
		"true hdfs@ create /f null hdfs:supergroup:rw-------; false bob@ open /f; false bob@ releaseHold dn1; false bob@ versionRequest")
	if got := takeAudit(t, g.auditFile); got != want {
		t.Errorf(" got: %s\nwant: %s", got, want)
	}

	g.client("token:ann")
	g.client("token:ann via hive")
	takeAudit(t, g.auditFile)
	checkAudit(t, g.Session, g.auditFile, spell(`
		register dn1                   =>
		ls / as=ann proxy=hive         => true ann (auth:PROXY) via hive@ listStatus /
		ls / as=token:ann              => true ann% listStatus /
		ls / as=token:ann proxy=hive   => true ann (auth:TOKEN) via hive% listStatus /
	`))
}

// Callers' words go only in fields, which logrus's own formatter quotes even on a terminal.
func TestCallersCannotForgeALineWithLogrussFormatter(t *testing.T) {
	const forged = "x\nlevel=info msg=forged\x1b[2J"
	var out bytes.Buffer
	log := logrus.New()
	log.SetOutput(&out)
	log.SetFormatter(&logrus.TextFormatter{ForceColors: true})
	c := newCluster(t, ndbrules.New(1, ndbrules.Options{}))
	c.opts.Log = log
	node := c.start(nil)
	s := script.NewSession(t, node.Addr())
	s.LogIn = func(options *hadooprpc.ClientOptions) {
		if options.RealUser != "" {
			options.User, options.RealUser = forged, forged
		}
	}
	s.Run(strings.ReplaceAll(`
		register NAME
		write /f b+1 replication=1
		badblock b NAME
		giveup NAME
		stat / proxy=hive -> AuthorizationException
	`, "NAME", strconv.Quote(forged)))
	must(t, node.Close())
	if text := out.String(); strings.Count(text, "forged") < 4 || strings.Contains(text, "\nlevel=") || strings.Contains(text, "\x1b[2J") {
		t.Errorf("the log is %q", text)
	}
}
