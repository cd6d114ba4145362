package script

import (
	"fmt"
	"strings"

	"herdfs/internal/hdfspb"
)

// These commands are HerdFS's own, so no script that Apache runs has them.

// listKept remembers the last entry of each path.
func (s *Session) listKept(c command) ([]*hdfspb.Kept, error) {
	resp := new(hdfspb.ListKeptResponse)
	err := s.call(command{options: map[string]string{"as": c.options["as"]}}, hdfspb.OperatorProtocol, "listKept", &hdfspb.ListKeptRequest{Path: c.path()}, resp)
	for _, entry := range resp.GetEntries() {
		s.kept[entry.GetPath()] = entry.GetId()
	}
	return resp.GetEntries(), err
}

// kept PATH [sizes=false] gives the paths that are kept around PATH, each with NAMES/BYTES/SPACE if asked.
func listKept(s *Session, c command) (string, error) {
	entries, err := s.listKept(c)
	found := make([]string, len(entries))
	for i, entry := range entries {
		if found[i] = entry.GetPath(); c.flag("sizes", false) {
			found[i] += fmt.Sprintf(":%d/%d/%d", entry.GetNames(), entry.GetBytes(), entry.GetSpace())
		}
	}
	return "[" + strings.Join(found, " ") + "]", err
}

// restore PATH [to=PATH] [look=true] takes the last entry that has been listed with PATH.
func restore(s *Session, c command) (string, error) {
	req := &hdfspb.RestoreKeptRequest{Id: s.keptID(c), Src: c.path(), Dst: new(c.text("to", ""))}
	return "ok", s.call(c, hdfspb.OperatorProtocol, "restoreKept", req, new(hdfspb.RestoreKeptResponse))
}

// purge PATH [look=true] does likewise.
func purge(s *Session, c command) (string, error) {
	req := &hdfspb.PurgeKeptRequest{Id: s.keptID(c), Src: c.path()}
	return "ok", s.call(c, hdfspb.OperatorProtocol, "purgeKept", req, new(hdfspb.PurgeKeptResponse))
}

func (s *Session) keptID(c command) *hdfspb.KeptId {
	if c.flag("look", true) {
		if _, err := s.listKept(command{args: c.args}); err != nil {
			s.t.Error(err)
		}
	}
	return s.kept[c.args[0]]
}
