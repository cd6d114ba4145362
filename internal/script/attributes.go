package script

import (
	"fmt"
	"slices"
	"strings"

	"herdfs/internal/hdfspb"
)

var grants = []string{"---", "--x", "-w-", "-wx", "r--", "r-x", "rw-", "rwx"}

// acl PATH gives the mode, and the entries that it does not hold.
func getACL(s *Session, c command) (string, error) {
	resp := new(hdfspb.GetAclStatusResponse)
	err := s.ask(c, "getAclStatus", &hdfspb.GetAclStatusRequest{Src: c.path()}, resp)
	var entries []string
	for _, e := range resp.GetResult().GetEntries() {
		text := strings.ToLower(e.GetType().String()) + ":" + e.GetName() + ":" + grants[e.GetPermissions()]
		if e.GetScope() == hdfspb.AclEntry_DEFAULT {
			text = "default:" + text
		}
		entries = append(entries, text)
	}
	return strings.TrimSpace(fmt.Sprintf("%o %s", resp.GetResult().GetPermission().GetPerm()&0o1777, strings.Join(entries, ","))), err
}

// aclSpec reads the arguments after the path, each an entry as setfacl takes it.
func (c command) aclSpec() (spec []*hdfspb.AclEntry) {
	for _, text := range c.args[1:] {
		e := &hdfspb.AclEntry{Scope: hdfspb.AclEntry_ACCESS.Enum()}
		text, isDefault := strings.CutPrefix(text, "default:")
		if isDefault {
			e.Scope = hdfspb.AclEntry_DEFAULT.Enum()
		}
		parts := strings.Split(text+"::", ":")
		e.Type = new(hdfspb.AclEntry_AclEntryType(hdfspb.AclEntry_AclEntryType_value[strings.ToUpper(parts[0])]))
		e.Permissions = new(hdfspb.FsAction(max(0, slices.Index(grants, parts[2]))))
		if parts[1] != "" {
			e.Name = &parts[1]
		}
		spec = append(spec, e)
	}
	return spec
}

// setacl PATH ENTRY...
func setACL(s *Session, c command) (string, error) {
	return "ok", s.ask(c, "setAcl", &hdfspb.SetAclRequest{Src: c.path(), AclSpec: c.aclSpec()}, new(hdfspb.SetAclResponse))
}

// modifyacl PATH ENTRY...
func modifyACL(s *Session, c command) (string, error) {
	req := &hdfspb.ModifyAclEntriesRequest{Src: c.path(), AclSpec: c.aclSpec()}
	return "ok", s.ask(c, "modifyAclEntries", req, new(hdfspb.ModifyAclEntriesResponse))
}

// rmacl PATH ENTRY... removes those entries. With none, it removes all, or with
// defaults=true all the defaults.
func removeACL(s *Session, c command) (string, error) { //nolint:unparam // Every command has this type.
	switch {
	case len(c.args) > 1:
		req := &hdfspb.RemoveAclEntriesRequest{Src: c.path(), AclSpec: c.aclSpec()}
		return "ok", s.ask(c, "removeAclEntries", req, new(hdfspb.RemoveAclEntriesResponse))
	case c.flag("defaults", false):
		return "ok", s.ask(c, "removeDefaultAcl", &hdfspb.RemoveDefaultAclRequest{Src: c.path()}, new(hdfspb.RemoveDefaultAclResponse))
	default:
		return "ok", s.ask(c, "removeAcl", &hdfspb.RemoveAclRequest{Src: c.path()}, new(hdfspb.RemoveAclResponse))
	}
}

func xattrNamed(name string) *hdfspb.XAttr {
	space, name, _ := strings.Cut(name, ".")
	return &hdfspb.XAttr{Namespace: new(hdfspb.XAttr_XAttrNamespace(hdfspb.XAttr_XAttrNamespace_value[strings.ToUpper(space)])), Name: &name}
}

// xattrs PATH [NAME...]
func getXAttrs(s *Session, c command) (string, error) {
	req, resp := &hdfspb.GetXAttrsRequest{Src: c.path()}, new(hdfspb.GetXAttrsResponse)
	for _, name := range c.args[1:] {
		req.XAttrs = append(req.XAttrs, xattrNamed(name))
	}
	err := s.ask(c, "getXAttrs", req, resp)
	var attrs []string
	for _, attr := range resp.GetXAttrs() {
		attrs = append(attrs, fmt.Sprintf("%s.%s=%q", strings.ToLower(attr.GetNamespace().String()), attr.GetName(), attr.GetValue()))
	}
	return "[" + strings.Join(attrs, " ") + "]", err
}

// setxattr PATH NAME [VALUE] [create=true] [replace=true]
func setXAttr(s *Session, c command) (string, error) {
	req := &hdfspb.SetXAttrRequest{Src: c.path(), XAttr: xattrNamed(c.args[1]), Flag: new(uint32(0))}
	if len(c.args) > 2 {
		req.XAttr.Value = []byte(c.args[2])
	}
	if c.flag("create", true) {
		*req.Flag |= uint32(hdfspb.XAttrSetFlag_XATTR_CREATE)
	}
	if c.flag("replace", true) {
		*req.Flag |= uint32(hdfspb.XAttrSetFlag_XATTR_REPLACE)
	}
	return "ok", s.ask(c, "setXAttr", req, new(hdfspb.SetXAttrResponse))
}

// rmxattr PATH NAME
func removeXAttr(s *Session, c command) (string, error) {
	return "ok", s.ask(c, "removeXAttr", &hdfspb.RemoveXAttrRequest{Src: c.path(), XAttr: xattrNamed(c.args[1])}, new(hdfspb.RemoveXAttrResponse))
}
