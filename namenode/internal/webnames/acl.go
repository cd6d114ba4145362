package webnames

import (
	"strings"

	"herdfs/internal/hdfspb"
	"herdfs/internal/webhdfs"
	"herdfs/namenode/internal/access"
)

type aclStatus struct {
	Entries    []string `json:"entries"`
	Group      string   `json:"group"`
	Owner      string   `json:"owner"`
	Permission string   `json:"permission"`
	StickyBit  bool     `json:"stickyBit"`
}

func (x *exchange) getACLStatus() error {
	var resp hdfspb.GetAclStatusResponse
	if err := x.call("getAclStatus", &hdfspb.GetAclStatusRequest{Src: &x.Path}, &resp); err != nil {
		return err
	}
	acl := resp.Result
	return reply(x, "AclStatus", aclStatus{each(acl.Entries, formatEntry), acl.GetGroup(), acl.GetOwner(), octal(acl.Permission), acl.GetSticky()}, nil)
}

func formatEntry(e *hdfspb.AclEntry) string {
	return access.Entry{
		Default: e.GetScope() == hdfspb.AclEntry_DEFAULT, Class: access.Class(e.GetType()), Name: e.GetName(), Grant: access.Action(e.GetPermissions()),
	}.String()
}

// parseEntry reads [default:]type:name:permission, or the same without the last.
func parseEntry(text string, withPermission bool) (*hdfspb.AclEntry, error) {
	invalid := func(what string) error {
		return webhdfs.Errorf(webhdfs.HadoopIllegalArgument, "Invalid %s%s", what, text)
	}
	e := &hdfspb.AclEntry{Scope: hdfspb.AclEntry_ACCESS.Enum(), Permissions: hdfspb.FsAction_NONE.Enum()}
	rest, isDefault := strings.CutPrefix(text, "default:")
	if isDefault {
		e.Scope = hdfspb.AclEntry_DEFAULT.Enum()
	}
	class, rest, _ := strings.Cut(rest, ":")
	name, grant, _ := strings.Cut(strings.TrimRight(rest, ":"), ":")
	number, known := hdfspb.AclEntry_AclEntryType_value[strings.ToUpper(class)]
	switch action := access.ParseAction(grant); {
	case !known:
		return nil, invalid("type of acl in <aclSpec> :")
	case withPermission != (grant != ""):
		return nil, invalid("<aclSpec> : ")
	case withPermission && action < 0:
		return nil, invalid("permission in <aclSpec> : ")
	case withPermission:
		e.Permissions = new(hdfspb.FsAction(action))
	}
	e.Type, e.Name = new(hdfspb.AclEntry_AclEntryType(number)), optional(name)
	return e, nil
}

func (x *exchange) aclSpec(withPermissions bool) (spec []*hdfspb.AclEntry, _ error) {
	for text := range strings.FieldsFuncSeq(x.ACLSpec, func(r rune) bool { return r == ',' }) {
		entry, err := parseEntry(text, withPermissions)
		if err != nil {
			return nil, err
		}
		spec = append(spec, entry)
	}
	return spec, x.require("aclspec", x.ACLSpec)
}

func (x *exchange) setACL() error {
	spec, err := x.aclSpec(true)
	if err != nil {
		return err
	}
	return x.call("setAcl", &hdfspb.SetAclRequest{Src: &x.Path, AclSpec: spec}, new(hdfspb.SetAclResponse))
}

func (x *exchange) modifyACLEntries() error {
	spec, err := x.aclSpec(true)
	if err != nil {
		return err
	}
	return x.call("modifyAclEntries", &hdfspb.ModifyAclEntriesRequest{Src: &x.Path, AclSpec: spec}, new(hdfspb.ModifyAclEntriesResponse))
}

func (x *exchange) removeACLEntries() error {
	spec, err := x.aclSpec(false)
	if err != nil {
		return err
	}
	return x.call("removeAclEntries", &hdfspb.RemoveAclEntriesRequest{Src: &x.Path, AclSpec: spec}, new(hdfspb.RemoveAclEntriesResponse))
}

func (x *exchange) removeDefaultACL() error {
	return x.call("removeDefaultAcl", &hdfspb.RemoveDefaultAclRequest{Src: &x.Path}, new(hdfspb.RemoveDefaultAclResponse))
}

func (x *exchange) removeACL() error {
	return x.call("removeAcl", &hdfspb.RemoveAclRequest{Src: &x.Path}, new(hdfspb.RemoveAclResponse))
}
