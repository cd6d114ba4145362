package datanode

// mount adds the HTTP routes to n.web, a line for each subject. Each route needs a row in docs/http.md.
// It runs just before the node begins to serve, so all the parts exist.
func (n *Node) mount(calls *ipcService, s settings) {
	n.mountWebHDFS(s.webhdfs, calls.opts)
	n.web.HandleLogLevel()
}
