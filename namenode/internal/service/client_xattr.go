package service

import (
	"context"
	"strings"

	"herdfs/internal/hdfspb"
	"herdfs/namenode/internal/namespace"
)

func (s clientService) registerXAttrs() {
	p, on := s.Parts, s.protocol
	handle(p, on, "getXAttrs", s.getXAttrs)
	handle(p, on, "listXAttrs", s.listXAttrs)
	handle(p, on, "setXAttr", s.setXAttr)
	handle(p, on, "removeXAttr", s.removeXAttr)
}

func (s clientService) getXAttrs(ctx context.Context, c caller, req *hdfspb.GetXAttrsRequest) (*hdfspb.GetXAttrsResponse, error) {
	names := make([]string, len(req.GetXAttrs()))
	for i, attr := range req.GetXAttrs() {
		names[i] = attr.FullName()
	}
	attrs, err := s.namespace.XAttrs(ctx, c.user, req.GetSrc(), names)
	return &hdfspb.GetXAttrsResponse{XAttrs: xattrMessages(attrs)}, err
}

func (s clientService) listXAttrs(ctx context.Context, c caller, req *hdfspb.ListXAttrsRequest) (*hdfspb.ListXAttrsResponse, error) {
	attrs, err := s.namespace.XAttrs(ctx, c.user, req.GetSrc(), nil)
	return &hdfspb.ListXAttrsResponse{XAttrs: xattrMessages(attrs)}, err
}

func (s clientService) setXAttr(ctx context.Context, c caller, req *hdfspb.SetXAttrRequest) (*hdfspb.SetXAttrResponse, error) {
	has := func(flag hdfspb.XAttrSetFlag) bool { return req.GetFlag()&uint32(flag) != 0 }
	flags := namespace.XAttrFlags{Create: has(hdfspb.XAttrSetFlag_XATTR_CREATE), Replace: has(hdfspb.XAttrSetFlag_XATTR_REPLACE)}
	attr := namespace.XAttr{Name: req.GetXAttr().FullName(), Value: req.GetXAttr().GetValue()}
	return new(hdfspb.SetXAttrResponse), s.namespace.SetXAttr(ctx, c.user, req.GetSrc(), attr, flags)
}

func (s clientService) removeXAttr(ctx context.Context, c caller, req *hdfspb.RemoveXAttrRequest) (*hdfspb.RemoveXAttrResponse, error) {
	return new(hdfspb.RemoveXAttrResponse), s.namespace.RemoveXAttr(ctx, c.user, req.GetSrc(), req.GetXAttr().FullName())
}

func xattrMessages(attrs []namespace.XAttr) []*hdfspb.XAttr {
	messages := make([]*hdfspb.XAttr, len(attrs))
	for i, attr := range attrs {
		space, name, _ := strings.Cut(attr.Name, ".")
		number := hdfspb.XAttr_XAttrNamespace_value[strings.ToUpper(space)]
		messages[i] = &hdfspb.XAttr{Namespace: new(hdfspb.XAttr_XAttrNamespace(number)), Name: &name, Value: attr.Value}
	}
	return messages
}
