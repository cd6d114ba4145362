package datanode

import "herdfs/internal/web"

// IPCMethods returns the methods of the IPC port, by protocol.
func IPCMethods() map[string][]string { return new(ipcService).newServer(nil, 0).Methods() }

// Routes returns the node's HTTP routes.
func (n *Node) Routes() []web.Route { return n.web.Routes() }

// TrustDir has the node take a directory, and those above it, to be safe for its socket.
func (o *Options) TrustDir(dir string) { o.trustedDir = dir }
