package namenode

import (
	"testing"

	"herdfs/dal"
	"herdfs/internal/storetest"
	"herdfs/internal/web/webtest"
	"herdfs/ndbschema"
)

func TestWhoMayCallEachRoute(t *testing.T) {
	site := webtest.NewSite(t)
	storetest.Each(t, ndbschema.Layouts(), func(t *testing.T, store dal.Store) {
		c := newClusterWith(t, store, site.Settings)
		node := c.start(nil)
		webtest.CheckTable(t, "A namenode's routes", node.web.Routes())
		site.CheckGuards(t, node.HTTPSAddr(), node.web.Routes())
		if url := rows(c, ndbschema.Namenodes)[0].URL; url != "https://"+node.HTTPSAddr() || node.HTTPAddr() != "" {
			t.Errorf("it serves %q and %q, and its row has %q", node.HTTPAddr(), node.HTTPSAddr(), url)
		}
	})
}
