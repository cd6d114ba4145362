package namenode

import "herdfs/internal/web"

// mount adds the HTTP routes to n.web, a line for each subject. Each route needs a row in docs/http.md.
func (n *Node) mount() {
	n.web.Handle("GET /imagetransfer", web.Users, refuseImage)
	n.mountWebHDFS()
	n.mountConsole()
	n.web.HandleLogLevel()
	n.web.Handle("GET /fsck", web.Users, web.Changing(n.serveFsck))
}
