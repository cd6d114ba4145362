package namenode

// mount adds the HTTP routes to n.web, a line for each subject. Each route needs a row in docs/http.md.
func (n *Node) mount() {
}
