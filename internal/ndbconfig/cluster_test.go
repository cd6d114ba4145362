package ndbconfig

import (
	"fmt"
	"os"
	"slices"
	"strings"
	"testing"

	"herdfs/internal/mysqlurl"
)

// layOut takes words such as data:a=host, each of which adds to a list.
func layOut(words string) (*Cluster, error) {
	var l Lists
	lists := map[string]*[]string{"data": &l.Data, "sql": &l.SQL, "management": &l.Management, "arbitrator": &l.Arbitrator, "set": &l.Settings}
	name, dir := "prod", "/var/lib/ndb"
	for word := range strings.SplitSeq(words, " ") {
		switch kind, text, _ := strings.Cut(word, ":"); kind {
		case "name":
			name = text
		case "dir":
			dir = text
		default:
			*lists[kind] = append(*lists[kind], text)
		}
	}
	spec, err := l.Parse()
	if err != nil {
		return nil, err
	}
	spec.Name, spec.DataDir = name, dir
	return New(spec)
}

func mustLayOut(t *testing.T, words string) *Cluster {
	t.Helper()
	c, err := layOut(words)
	if err != nil {
		t.Fatal(err)
	}
	return c
}

const (
	twoZones   = "data:a=a1 data:b=b1 sql:a=a9 sql:b=b9"
	arbitrated = twoZones + " arbitrator:c=c9"
	threeZones = twoZones + " data:c=c1 sql:c=c9"
)

// hosts returns a list of n hosts.
func hosts(prefix string, n int) string {
	names := make([]string, n)
	for i := range names {
		names[i] = fmt.Sprint(prefix, i)
	}
	return strings.Join(names, ",")
}

func TestINI(t *testing.T) {
	for file, words := range map[string]string{
		"two.ini":   arbitrated + " data:a=a2:2202 data:b=b2 sql:b=[fd00::9]:3307 management:a=a8:1187 set:datamemory=16G set:RedoBuffer=64M",
		"three.ini": threeZones,
	} {
		want, err := os.ReadFile("testdata/" + file)
		if got := mustLayOut(t, words).INI(); err != nil || got != string(want) {
			t.Errorf("%v: in place of %s:\n%s", err, file, got)
		}
	}
}

func TestWhoArbitrates(t *testing.T) {
	for words, want := range map[string][]rank{
		arbitrated:                      {never, never, preferred},
		threeZones:                      {preferred, preferred, preferred},
		threeZones + " arbitrator:d=d9": {fallback, fallback, fallback, preferred},
	} {
		var got []rank
		for _, n := range mustLayOut(t, words).Nodes(Management) {
			got = append(got, n.rank)
		}
		if !slices.Equal(got, want) {
			t.Errorf("%s: the ranks are %v, want %v", words, got, want)
		}
	}
}

func TestGrowingChangesNoNode(t *testing.T) {
	before := mustLayOut(t, threeZones)
	after := mustLayOut(t, threeZones+" data:a=a2 data:b=b2 data:c=c2 sql:a=a8,a7 arbitrator:d=d9")
	for _, n := range before.nodes {
		if !slices.ContainsFunc(after.nodes, func(m Node) bool { m.rank = n.rank; return m == n }) {
			t.Errorf("%+v has changed", n)
		}
	}
}

func TestTheLargestCluster(t *testing.T) {
	words := "arbitrator:d=d9"
	for _, zone := range []string{"a", "b", "c"} {
		words += fmt.Sprintf(" data:%s=%s sql:%[1]s=%[3]s", zone, hosts(zone+"-data", 48), hosts(zone+"-sql", 34))
	}
	c := mustLayOut(t, words)
	groups := map[int]string{}
	for i, n := range c.nodes {
		if n.ID > maxID || n.Role == Data && n.ID > maxDataID || i > 0 && n.ID == c.nodes[i-1].ID {
			t.Errorf("%+v has a bad id", n)
		}
		if n.Role == Data {
			groups[n.group] += n.Zone
		}
	}
	for group := range 48 {
		if groups[group] != "abc" {
			t.Errorf("the node group %d is in the zones %q", group, groups[group])
		}
	}
	for line := range strings.Lines(c.INI()) {
		if len(line) > 1023 {
			t.Errorf("NDB would split the line %.40q, of %d bytes", line, len(line))
		}
	}
}

func TestStoreURL(t *testing.T) {
	u, err := mysqlurl.Parse(mustLayOut(t, arbitrated+" sql:a=[fd00::8]:3307").StoreURL("me", "fs"))
	if err != nil {
		t.Fatal(err)
	}
	if got, want := fmt.Sprint(u.Addrs, u.Zones), "[a9:3306 b9:3306 [fd00::8]:3307] [a b a]"; got != want {
		t.Errorf("got %s, want %s", got, want)
	}
}

func TestBadInput(t *testing.T) {
	for words, want := range map[string]string{
		"name:prod":                       "two or three zones, not 0",
		"data:a=a1 sql:a=a9":              "two or three zones, not 1",
		threeZones + " data:d=d1":         "two or three zones, not 4",
		twoZones:                          "two zones need an arbitrator in a third",
		twoZones + " arbitrator:b=b8":     "would be lost with the data nodes of b",
		twoZones + " arbitrator:c=a1":     "the host a1 cannot be in both a and c",
		twoZones + " arbitrator:c/d=c9":   `the arbitrator's zone "c/d"`,
		twoZones + " arbitrator:c=c8,c9":  "more than one arbitrator",
		twoZones + " data:c=c1":           "the zone c has no SQL node",
		twoZones + " data:c\n=c1":         `the zone "c\n"`,
		twoZones + " sql:c=c9":            `"c" has a SQL node, but no data node`,
		twoZones + " management:c=c9":     "name it as the arbitrator",
		arbitrated + " management:a=x,y":  "more than one management node",
		arbitrated + " data:a=a2":         "a has 2 and b has 1",
		arbitrated + " data:a1":           "as zone=host,host",
		arbitrated + " data:a=a2,b=b2":    "as zone=host,host",
		arbitrated + " sql:a=":            `the host ""`,
		arbitrated + " sql:a=x\n[ndbd]":   `the host "x\n[ndbd]"`,
		arbitrated + " sql:a=0.0.0.0":     "by which the other nodes reach it",
		arbitrated + " sql:a=x:0":         "a port must be from 1 to 65535",
		arbitrated + " sql:a=x:":          "a port must be from 1 to 65535",
		arbitrated + " sql:a=x:65536":     "a port must be from 1 to 65535",
		arbitrated + " sql:a=A9.:3306":    "two nodes have the address",
		arbitrated + " name:":             "the cluster's name",
		arbitrated + " name:a\nb":         "the cluster's name",
		arbitrated + " dir:ndb":           "want an absolute path",
		arbitrated + " dir:/a#b":          "want an absolute path",
		arbitrated + " set:RedoBuffer":    "want name=value",
		arbitrated + " set:[ndbd]=1":      "want a name of letters",
		arbitrated + " set:X=1\nY=2":      "printable ASCII",
		arbitrated + " set:DataMemory=1T": "want a size",
		arbitrated + " set:nodegroup=1":   "follows from the cluster's layout",

		arbitrated + " sql:a=" + hosts("x", 51): "the zone a has too many nodes",
	} {
		if _, err := layOut(words); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%q: got %v, want an error with %q", words, err, want)
		}
	}
}
