package namenode

import (
	"testing"

	"herdfs/internal/web/webtest"
)

func TestWhoMayCallEachRoute(t *testing.T) {
	eachCluster(t, func(t *testing.T, c *cluster) {
		webtest.CheckTable(t, "A namenode's routes", c.start(nil).web.Routes())
	})
}
