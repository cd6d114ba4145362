package service

import (
	"context"

	"google.golang.org/protobuf/reflect/protoreflect"

	"herdfs/internal/hdfspb"
	"herdfs/namenode/internal/access"
	"herdfs/namenode/internal/fault"
)

func (s clientService) registerACLs() {
	p, on := s.Parts, s.protocol
	handle(p, on, "getAclStatus", s.getACLStatus)
	handle(p, on, "setAcl", s.setACL)
	handle(p, on, "modifyAclEntries", s.modifyACLEntries)
	handle(p, on, "removeAclEntries", s.removeACLEntries)
	handle(p, on, "removeDefaultAcl", s.removeDefaultACL)
	handle(p, on, "removeAcl", s.removeACL)
}

func (s clientService) getACLStatus(ctx context.Context, c caller, req *hdfspb.GetAclStatusRequest) (*hdfspb.GetAclStatusResponse, error) {
	acl, err := s.namespace.ACL(ctx, c.user, req.GetSrc())
	if err != nil {
		return nil, err
	}
	inode := acl.Inode
	status := &hdfspb.AclStatus{
		Owner: &inode.Owner, Group: &inode.Group, Sticky: new(inode.Mode&access.Sticky != 0),
		Permission: &hdfspb.FsPermission{Perm: new(uint32(inode.Mode))},
	}
	for _, e := range acl.Extension {
		entry := &hdfspb.AclEntry{
			Scope: hdfspb.AclEntry_ACCESS.Enum(), Type: new(hdfspb.AclEntry_AclEntryType(e.Class)), Permissions: new(hdfspb.FsAction(e.Grant)),
		}
		if e.Default {
			entry.Scope = hdfspb.AclEntry_DEFAULT.Enum()
		}
		if e.Name != "" {
			entry.Name = &e.Name
		}
		status.Entries = append(status.Entries, entry)
	}
	return &hdfspb.GetAclStatusResponse{Result: status}, nil
}

func (s clientService) setACL(ctx context.Context, c caller, req *hdfspb.SetAclRequest) (*hdfspb.SetAclResponse, error) {
	return new(hdfspb.SetAclResponse), s.editACL(ctx, c, req.GetSrc(), req.GetAclSpec(), access.Replace)
}

func (s clientService) modifyACLEntries(ctx context.Context, c caller, req *hdfspb.ModifyAclEntriesRequest) (*hdfspb.ModifyAclEntriesResponse, error) {
	return new(hdfspb.ModifyAclEntriesResponse), s.editACL(ctx, c, req.GetSrc(), req.GetAclSpec(), access.Modify)
}

func (s clientService) removeACLEntries(ctx context.Context, c caller, req *hdfspb.RemoveAclEntriesRequest) (*hdfspb.RemoveAclEntriesResponse, error) {
	return new(hdfspb.RemoveAclEntriesResponse), s.editACL(ctx, c, req.GetSrc(), req.GetAclSpec(), access.Remove)
}

func (s clientService) removeDefaultACL(ctx context.Context, c caller, req *hdfspb.RemoveDefaultAclRequest) (*hdfspb.RemoveDefaultAclResponse, error) {
	return new(hdfspb.RemoveDefaultAclResponse), s.namespace.EditACL(ctx, c.user, req.GetSrc(), access.RemoveDefaults)
}

func (s clientService) removeACL(ctx context.Context, c caller, req *hdfspb.RemoveAclRequest) (*hdfspb.RemoveAclResponse, error) {
	return new(hdfspb.RemoveAclResponse), s.namespace.EditACL(ctx, c.user, req.GetSrc(), access.RemoveAll)
}

func (s clientService) editACL(ctx context.Context, c caller, src string, entries []*hdfspb.AclEntry, edit func([]access.Entry) access.Edit) error {
	spec := make([]access.Entry, len(entries))
	for i, e := range entries {
		if !known(e.GetScope()) || !known(e.GetType()) || !known(e.GetPermissions()) {
			return fault.BadACL.Errorf("Invalid ACL: the entry {%v} has an unknown scope, type or permission.", e)
		}
		spec[i] = access.Entry{
			Default: e.GetScope() == hdfspb.AclEntry_DEFAULT, Class: access.Class(e.GetType()), Name: e.GetName(), Grant: access.Action(e.GetPermissions()),
		}
	}
	if err := access.CheckSpec(spec); err != nil {
		return err
	}
	return s.namespace.EditACL(ctx, c.user, src, edit(spec))
}

// known reports whether an enum has a value with this number. Go's decoder takes any.
func known(value protoreflect.Enum) bool {
	return value.Descriptor().Values().ByNumber(value.Number()) != nil
}
