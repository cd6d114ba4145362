package hostlists

import (
	"context"
	"math"
	"net"
	"net/netip"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"herdfs/internal/config"
)

// fakeDNS knows a few hosts, and times out on "slow".
type fakeDNS struct{}

func (fakeDNS) LookupNetIP(_ context.Context, _, host string) ([]netip.Addr, error) {
	known := map[string]string{"dn1": "::ffff:10.0.0.1", "dn2": "10.0.0.2", "dn3": "10.0.0.3", "twin": "10.0.0.4 fd00::4"}
	if known[host] == "" {
		return nil, &net.DNSError{Name: host, Err: "no answer", IsNotFound: host != "slow", IsTimeout: host == "slow"}
	}
	var addrs []netip.Addr
	for ip := range strings.FieldsSeq(known[host]) {
		addrs = append(addrs, netip.MustParseAddr(ip))
	}
	return addrs, nil
}

// files are the contents of the files to name. An empty one is not named.
type files struct{ include, exclude, combined string }

func (f files) read(t *testing.T) ([]Rule, error) {
	t.Helper()
	settings := map[string]string{}
	name := func(key, name, content string) {
		if content == "" {
			return
		}
		settings[key] = filepath.Join(t.TempDir(), name)
		if err := os.WriteFile(settings[key], []byte(content), 0o600); err != nil {
			t.Fatal(err)
		}
	}
	name(keyInclude, "include", f.include)
	name(keyExclude, "exclude", f.exclude)
	name(keyInclude, "combined", f.combined)
	if f.combined != "" {
		settings[keyProvider] = combinedProvider
	}
	rules, configured, err := readSettings(t, settings)
	if want := f != (files{}); configured != want {
		t.Errorf("configured is %t, want %t", configured, want)
	}
	return rules, err
}

func readSettings(t *testing.T, settings map[string]string) ([]Rule, bool, error) {
	t.Helper()
	conf, err := config.Load("", settings)
	if err != nil {
		t.Fatal(err)
	}
	return Read(t.Context(), conf.Reader(), fakeDNS{})
}

func TestRead(t *testing.T) {
	for name, c := range map[string]struct {
		files
		want []Rule
	}{
		"no files":    {},
		"empty lists": {files: files{include: "\n", exclude: "# none\n"}},
		"empty array": {files: files{combined: "[ ]\n"}},
		"empty JSON":  {files: files{combined: "\n"}},
		"plain": {
			files{include: "\ufeffDN1 dn2:9866 # dn3\r\n\t[FD00:0::9]:1 ::1\r\n", exclude: "10.0.0.1\ndn3"},
			[]Rule{
				{Host: "DN1", IP: "10.0.0.1", Admitted: true, Duty: Decommission},
				{Host: "dn2", IP: "10.0.0.2", Port: 9866, Admitted: true},
				{Host: "dn3", IP: "10.0.0.3", Duty: Decommission},
				{Host: "::1", IP: "::1", Admitted: true},
				{Host: "FD00:0::9", IP: "fd00::9", Port: 1, Admitted: true},
			},
		},
		"several addresses, and none": {
			files{exclude: "twin Retired retired"},
			[]Rule{
				{Host: "twin", IP: "10.0.0.4", Duty: Decommission},
				{Host: "twin", IP: "fd00::4", Duty: Decommission},
				{Host: "Retired", IP: "retired", Duty: Decommission},
			},
		},
		"XML": {
			files{exclude: `<?xml version="1.0"?><hosts><!-- <host><name>dn3</name></host> -->
				<host><name> dn1:7, dn2 </name><timeout>-1</timeout></host></hosts>`},
			[]Rule{{Host: "dn1", IP: "10.0.0.1", Port: 7, Duty: Decommission}, {Host: "dn2", IP: "10.0.0.2", Duty: Decommission}},
		},
		"JSON, which takes the place of the exclude list": {
			files{exclude: "dn1", combined: `[
				{"hostName": "dn1", "upgradeDomain": "a", "maintenanceExpireTimeInMS": 5},
				{"hostName": "dn2", "port": "7", "adminState": "DECOMMISSIONED"},
				{"hostName": "dn2", "port": 7.0, "adminState": " IN_MAINTENANCE"},
				{"hostName": "dn3", "adminState": "IN_MAINTENANCE", "maintenanceExpireTimeInMS": 9},
				{"hostName": "dn3", "adminState": "IN_MAINTENANCE", "maintenanceExpireTimeInMS": 5}]`},
			[]Rule{
				{Host: "dn1", IP: "10.0.0.1", Admitted: true},
				{Host: "dn2", IP: "10.0.0.2", Port: 7, Admitted: true, Duty: Decommission},
				{Host: "dn3", IP: "10.0.0.3", Admitted: true, Duty: Maintenance, Until: 9},
			},
		},
		"the older JSON, with no datanode in service": {
			files{combined: `{"hostName": "dn1", "adminState": "IN_MAINTENANCE"}
				{"hostName": "dn2", "adminState": "DECOMMISSIONED", "upgradeDomain": null}`},
			[]Rule{{Host: "dn1", IP: "10.0.0.1", Duty: Maintenance, Until: math.MaxInt64}, {Host: "dn2", IP: "10.0.0.2", Duty: Decommission}},
		},
	} {
		if got, err := c.read(t); err != nil || !slices.Equal(got, c.want) {
			t.Errorf("%s:\n got %+v, %v\nwant %+v", name, got, err, c.want)
		}
	}
}

func TestBadFilesAreRefusedByLine(t *testing.T) {
	const first = "[{\"hostName\": \"dn1\"},\n"
	for f, want := range map[files]string{
		{include: "dn1\ndn2:http"}:      `include:2: "dn2:http": want a port`,
		{include: "dn1\ndn2:65536"}:     `include:2: "dn2:65536": want a port`,
		{include: "dn1\ndn2 9866"}:      `include:2: "9866": want a host`,
		{include: "dn1\n:9866"}:         `include:2: ":9866": want a host`,
		{include: "dn1\nhdfs://dn2"}:    `include:2: "hdfs://dn2": want a host, or host:port`,
		{exclude: "dn1\n10.0.0.256"}:    `exclude:2: "10.0.0.256": want a host`,
		{exclude: "dn1\n10.0.0.0/24"}:   `exclude:2: "10.0.0.0/24": want a host`,
		{exclude: "dn1\ndn*"}:           `exclude:2: "dn*": want a host`,
		{exclude: "dn1\ndn2,dn3"}:       `exclude:2: "dn2,dn3": separate fields with white space`,
		{exclude: "dn1\nslow"}:          "exclude:2: cannot tell the address of slow",
		{include: first}:                "include:1: this is JSON",
		{exclude: "<hosts>\n<host>"}:    "exclude:2: malformed XML",
		{exclude: "<a>\n<node/></a>"}:   "exclude:2: found <node>",
		{exclude: "<a>\n<host/></a>"}:   "exclude:2: a <host> has no <name>",
		{exclude: "<hosts>dn1</hosts>"}: "exclude:1: <hosts> holds the text",

		{combined: "dn1\n"}:                                          "combined:1: malformed JSON",
		{combined: first + `{"hostName": "dn2"}`}:                    "combined:2: malformed JSON",
		{combined: first + `]`}:                                      "combined:2: malformed JSON",
		{combined: "[]\n[]"}:                                         "combined:2: text follows",
		{combined: first + `"dn2"]`}:                                 "combined:2: found a JSON string",
		{combined: first + `{"hostName": 2}]`}:                       "combined:2: hostName cannot be a JSON number",
		{combined: first + `{"port": 2}]`}:                           `combined:2: hostName "": want a host`,
		{combined: first + `{"hostName": "dn2:7"}]`}:                 `combined:2: hostName "dn2:7": want a host`,
		{combined: first + `{"hostName": "a", "port": -1}]`}:         "combined:2: port -1: want a port",
		{combined: first + `{"hostName": "a", "state": "NORMAL"}]`}:  `combined:2: json: unknown field "state"`,
		{combined: first + `{"hostName": "a", "adminState": "UP"}]`}: `combined:2: adminState "UP": want NORMAL`,
		{combined: first + `{"hostName": "a", "adminState": ""}]`}:   `combined:2: adminState "": want NORMAL`,

		{combined: `{"hostName": "a", "adminState": "IN_MAINTENANCE", "maintenanceExpireTimeInMS": 1.5}`}:        "combined:1: maintenanceExpireTimeInMS 1.5",
		{combined: `{"hostName": "a", "adminState": "IN_MAINTENANCE", "maintenanceExpireTimeInMS": 1798000000}`}: "milliseconds, not seconds",
	} {
		if rules, err := f.read(t); rules != nil || err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%+v: got %v, %v, want %q", f, rules, err, want)
		}
	}
}

func TestBadSettingsAreRefusedByKey(t *testing.T) {
	for key, value := range map[string]string{keyExclude: filepath.Join(t.TempDir(), "absent"), keyProvider: "com.example.Hosts"} {
		_, _, err := readSettings(t, map[string]string{key: value})
		if err == nil || !strings.Contains(err.Error(), key) || !strings.Contains(err.Error(), value) {
			t.Errorf("%s=%s: %v", key, value, err)
		}
	}
}

func TestNamesThatDoNotExistAdmitNobody(t *testing.T) {
	for _, f := range []files{{include: "retired"}, {combined: `[{"hostName": "retired"}]`}} {
		rules, err := f.read(t)
		if err != nil || len(rules) != 1 || rules[0].Resolved() || New(rules).Admits("10.0.0.1", 9866) {
			t.Errorf("%+v: got %+v, %v", f, rules, err)
		}
	}
}

func TestMatching(t *testing.T) {
	now := time.UnixMilli(1000)
	restricted := New([]Rule{
		{IP: "10.0.0.1", Admitted: true},
		{IP: "10.0.0.1", Port: 2, Duty: Decommission},
		{IP: "10.0.0.2", Port: 1, Admitted: true, Duty: Maintenance, Until: 1001},
		{IP: "10.0.0.2", Port: 2, Admitted: true, Duty: Maintenance, Until: 1000},
		{IP: "fd00::3", Duty: Decommission},
		{IP: "fd00::3", Port: 1, Admitted: true, Duty: Maintenance, Until: 1},
	})
	open := New([]Rule{{IP: "10.0.0.1", Duty: Decommission}})
	for _, c := range []struct {
		lists    Lists
		ip       string
		port     int64
		admitted bool
		duty     Duty
	}{
		{Lists{}, "10.0.0.1", 1, true, Serve},
		{open, "10.0.0.1", 1, true, Decommission},
		{open, "10.0.0.2", 1, true, Serve},
		{restricted, "10.0.0.1", 1, true, Serve},
		{restricted, "::ffff:10.0.0.1", 2, true, Decommission},
		{restricted, "10.0.0.2", 1, true, Maintenance},
		{restricted, "10.0.0.2", 2, true, Serve},
		{restricted, "10.0.0.2", 3, false, Serve},
		{restricted, "fd00:0:0:0:0:0:0:3", 1, true, Decommission},
		{restricted, "fd00::3", 2, false, Decommission},
	} {
		if admitted, duty := c.lists.Admits(c.ip, c.port), c.lists.Duty(c.ip, c.port, now); admitted != c.admitted || duty != c.duty {
			t.Errorf("%s port %d: admitted %t with duty %d, want %t and %d", c.ip, c.port, admitted, duty, c.admitted, c.duty)
		}
	}
}
