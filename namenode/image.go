package namenode

import (
	"fmt"
	"net/http"

	"herdfs/hadooprpc"
)

const noImage = "HerdFS has no fsimage to fetch; back up its metadata store instead"

// refuseImage answers `dfsadmin -fetchImage`. That shows only the status line, whose words net/http
// does not let a handler choose.
func refuseImage(w http.ResponseWriter, _ *http.Request, _ *hadooprpc.Call) {
	conn, _, err := http.NewResponseController(w).Hijack()
	if err != nil { // HTTP/2 has no such line.
		http.Error(w, noImage, http.StatusNotImplemented)
		return
	}
	defer func() { _ = conn.Close() }()
	_, _ = fmt.Fprintf(conn, "HTTP/1.1 %d %s\r\nContent-Type: text/plain\r\nConnection: close\r\n\r\n%[2]s\n", http.StatusNotImplemented, noImage)
}
