package client

import (
	"fmt"
	"io/fs"

	"herdfs/internal/hdfspb"
)

// ListXAttrs returns the extended attributes that the user may see. A key begins with its
// namespace, as in "user.colour".
func (c *Client) ListXAttrs(name string) (map[string]string, error) {
	attrs, err := c.xattrs(name, nil)
	return attrs, c.pathError("list xattrs", name, err)
}

// GetXAttrs returns the extended attributes of the given keys, and fails if any is missing.
func (c *Client) GetXAttrs(name string, keys ...string) (map[string]string, error) {
	if len(keys) == 0 {
		return map[string]string{}, nil
	}
	attrs, err := c.xattrs(name, keys)
	return attrs, c.pathError("get xattrs", name, err)
}

// xattrs takes no keys to mean all.
func (c *Client) xattrs(name string, keys []string) (map[string]string, error) {
	req := &hdfspb.GetXAttrsRequest{Src: source(name)}
	for _, key := range keys {
		attr, err := parseXAttrKey(key)
		if err != nil {
			return nil, err
		}
		req.XAttrs = append(req.XAttrs, attr)
	}
	var resp hdfspb.GetXAttrsResponse
	if err := c.call("getXAttrs", req, &resp); err != nil {
		return nil, err
	}
	attrs := make(map[string]string, len(resp.XAttrs))
	for _, attr := range resp.XAttrs {
		attrs[attr.FullName()] = string(attr.Value)
	}
	return attrs, nil
}

// SetXAttr adds an extended attribute, or replaces its value.
func (c *Client) SetXAttr(name, key, value string) error {
	attr, err := parseXAttrKey(key)
	if err == nil {
		attr.Value = []byte(value)
		flag := uint32(hdfspb.XAttrSetFlag_XATTR_CREATE | hdfspb.XAttrSetFlag_XATTR_REPLACE)
		err = c.call("setXAttr", &hdfspb.SetXAttrRequest{Src: source(name), XAttr: attr, Flag: &flag}, new(hdfspb.SetXAttrResponse))
	}
	return c.pathError("set xattr", name, err)
}

// RemoveXAttr removes an extended attribute, and fails if it is missing.
func (c *Client) RemoveXAttr(name, key string) error {
	attr, err := parseXAttrKey(key)
	if err == nil {
		err = c.call("removeXAttr", &hdfspb.RemoveXAttrRequest{Src: source(name), XAttr: attr}, new(hdfspb.RemoveXAttrResponse))
	}
	return c.pathError("remove xattr", name, err)
}

func parseXAttrKey(key string) (*hdfspb.XAttr, error) {
	attr := hdfspb.XAttrNamed(key)
	if attr == nil {
		return nil, fmt.Errorf("%w: the key %q is not a namespace and a name, as in user.colour", fs.ErrInvalid, key)
	}
	return attr, nil
}
