package datanode_test

import (
	"fmt"
	"testing"

	"herdfs/internal/web/webtest"
)

func TestWhoMayCallEachRoute(t *testing.T) {
	site := webtest.NewSite(t)
	n := newNode(t, startNamenode(t), site.Settings)
	must(t, n.launch())
	webtest.CheckTable(t, "A datanode's routes", n.Routes())
	site.CheckGuards(t, n.HTTPSAddr(), n.Routes())
}

func TestRegistrationHasTheHTTPPorts(t *testing.T) {
	both := webtest.NewAuthority(t).Settings()
	both["dfs.http.policy"] = "HTTP_AND_HTTPS"
	n := startNode(t, startNamenode(t), both)
	wantList(t, []string{n.HTTPAddr(), n.HTTPSAddr()},
		fmt.Sprint("127.0.0.1:", n.id().GetInfoPort()), fmt.Sprint("127.0.0.1:", n.id().GetInfoSecurePort()))
}
