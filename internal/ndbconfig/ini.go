package ndbconfig

import (
	"fmt"
	"strings"
)

// maxComment keeps a comment within the 1,023 bytes that NDB reads as one line. It
// would take the rest for a setting.
const maxComment = 1000

// INI returns the text of config.ini, which is the same for each management node.
func (c *Cluster) INI() string {
	var f file
	c.writeGuide(&f)

	f.section("system")
	f.set("Name", c.name)

	f.section("ndbd default")
	f.comment("Each node group has one data node in each zone.")
	f.setInt("NoOfReplicas", len(c.zones))
	f.set("DataDir", c.dataDir)
	for i, s := range c.settings {
		if i < len(defaults) {
			f.comment(defaults[i].why)
		} else if i == len(defaults) {
			f.blank()
		}
		f.set(s.Name, s.Value)
	}

	f.section("ndb_mgmd default")
	f.set("DataDir", c.dataDir)

	for _, role := range []Role{Management, Data, SQL, tool} {
		for _, n := range c.Nodes(role) {
			n.write(&f)
		}
	}
	return f.String()
}

// writeGuide writes what an operator needs beside this file.
func (c *Cluster) writeGuide(f *file) {
	f.comment(fmt.Sprintf("NDB Cluster for HerdFS, with a copy of the data in each of the zones %s.", strings.Join(c.zones, ", ")))
	f.comment("")
	f.comment("The namenodes' herdfs.store:")
	f.comment("  " + c.StoreURL("herdfs:PASSWORD", "herdfs"))
	f.comment("")
	f.comment("Start each node with its --ndb-nodeid. Data and SQL nodes also need their")
	f.comment("zone's --ndb-connectstring:")
	for _, zone := range c.zones {
		f.comment("  " + zone + ": " + c.ConnectString(zone))
	}
}

func (n Node) write(f *file) {
	f.section(string(n.Role))
	switch {
	case n.Role == tool:
		f.comment("Zone " + n.Zone + ": vacant, for tools such as ndb_restore")
	case n.Role == Management && n.rank == never:
		f.comment("Zone " + n.Zone + ": never arbitrates, since it would be lost with half of the data nodes")
	default:
		f.comment("Zone " + n.Zone)
	}
	f.setInt("NodeId", n.ID)
	f.set("HostName", n.Addr.Host)
	f.setInt("LocationDomainId", n.domain)
	if n.Role == Management {
		f.setInt("PortNumber", int(n.Addr.Port))
	}
	if n.Role != Data {
		f.setInt("ArbitrationRank", int(n.rank))
		return
	}
	f.setInt("NodeGroup", n.group)
	if n.Addr.Port != 0 {
		f.setInt("ServerPort", int(n.Addr.Port))
	}
}

// A file is a config.ini in the making.
type file struct{ strings.Builder }

func (f *file) blank()                        { f.WriteString("\n") }
func (f *file) section(name string)           { fmt.Fprintf(&f.Builder, "\n[%s]\n", name) }
func (f *file) set(name, value string)        { fmt.Fprintf(&f.Builder, "%s=%s\n", name, value) }
func (f *file) setInt(name string, value int) { fmt.Fprintf(&f.Builder, "%s=%d\n", name, value) }

// comment writes one line, or several that end in a backslash if it is too long.
func (f *file) comment(text string) {
	for ; len(text) > maxComment; text = text[maxComment:] {
		fmt.Fprintf(&f.Builder, "# %s\\\n", text[:maxComment])
	}
	fmt.Fprintln(&f.Builder, strings.TrimSpace("# "+text))
}
