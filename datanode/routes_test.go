package datanode_test

import (
	"testing"

	"herdfs/internal/web/webtest"
)

func TestWhoMayCallEachRoute(t *testing.T) {
	webtest.CheckTable(t, "A datanode's routes", startNode(t, startNamenode(t), nil).Routes())
}
