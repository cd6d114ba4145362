package mysql

import "testing"

func TestGate(t *testing.T) {
	var g gate
	for _, c := range []struct {
		what             string
		cluster, token   string
		created, refused bool
	}{
		{what: "the first host, with no tables yet", cluster: "east"},
		{what: "another cluster with none", cluster: "west", refused: true},
		{what: "the first to show the tables", cluster: "east", token: "1"},
		{what: "one that was asked before they came", cluster: "east"},
		{what: "another database, however early", cluster: "east", token: "2", refused: true},
		{what: "a namesake without the database", cluster: "east", created: true, refused: true},
		{what: "a replica", cluster: "west", token: "1", created: true, refused: true},
		{what: "another SQL node", cluster: "east", token: "1", created: true},
	} {
		if err := g.admit(identity{c.cluster, c.token, "host"}, c.created); isRefusal(err) != c.refused {
			t.Errorf("%s: got %v", c.what, err)
		}
	}
}
