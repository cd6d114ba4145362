package webnames

import (
	"cmp"
	"encoding/base64"
	"encoding/hex"
	"fmt"
	"strings"

	"herdfs/internal/hdfspb"
	"herdfs/internal/webhdfs"
)

// parseXAttr reads a name such as "user.origin".
func parseXAttr(text string) (*hdfspb.XAttr, error) {
	switch attr := hdfspb.XAttrNamed(text); {
	case attr != nil:
		return attr, nil
	case strings.HasSuffix(text, "."):
		return nil, webhdfs.Errorf(webhdfs.HadoopIllegalArgument, "XAttr name cannot be empty.")
	}
	return nil, webhdfs.Errorf(webhdfs.HadoopIllegalArgument, "An XAttr name must be prefixed with user/trusted/security/system/raw, followed by a '.'")
}

// decodeValue reads "text" in quotes, 0x and hexadecimal, 0s and base64, or else bare text.
func decodeValue(text string) (value []byte, err error) {
	switch prefix := strings.ToLower(text[:min(2, len(text))]); {
	case len(text) >= 2 && text[0] == '"' && text[len(text)-1] == '"':
		value = []byte(text[1 : len(text)-1])
	case prefix == "0x":
		value, err = hex.DecodeString(text[2:])
	case prefix == "0s":
		// A "+" that was not escaped has become a space.
		value, err = base64.RawStdEncoding.DecodeString(strings.NewReplacer("-", "+", " ", "+", "_", "/", "=", "").Replace(text[2:]))
	case text != "":
		value = []byte(text)
	}
	if err != nil {
		return nil, fmt.Errorf("xattr.value cannot be decoded: %w", err)
	}
	return value, nil
}

func encodeValue(value []byte, encoding string) string {
	switch encoding {
	case "HEX":
		return "0x" + hex.EncodeToString(value)
	case "BASE64":
		return "0s" + base64.StdEncoding.EncodeToString(value)
	}
	return `"` + string(value) + `"`
}

type xattr struct {
	Name  string  `json:"name"`
	Value *string `json:"value"`
}

func (x *exchange) getXAttrs() error {
	req, resp := &hdfspb.GetXAttrsRequest{Src: &x.Path}, new(hdfspb.GetXAttrsResponse)
	for _, name := range x.XAttrNames {
		attr, err := parseXAttr(name)
		if err != nil {
			return err
		}
		req.XAttrs = append(req.XAttrs, attr)
	}
	err := x.call("getXAttrs", req, resp)
	return reply(x, "XAttrs", each(resp.XAttrs, func(attr *hdfspb.XAttr) xattr {
		if len(attr.Value) == 0 {
			return xattr{Name: attr.FullName()}
		}
		return xattr{attr.FullName(), new(encodeValue(attr.Value, x.Encoding))}
	}), err)
}

// listXAttrs answers with a string that holds the JSON of a list.
func (x *exchange) listXAttrs() error {
	var resp hdfspb.ListXAttrsResponse
	err := x.call("listXAttrs", &hdfspb.ListXAttrsRequest{Src: &x.Path}, &resp)
	return reply(x, "XAttrNames", string(webhdfs.AppendJSON(nil, each(resp.XAttrs, (*hdfspb.XAttr).FullName))), err)
}

func (x *exchange) setXAttr() error {
	if err := cmp.Or(x.require("xattr.name", x.XAttrName), x.require("flag", x.XAttrFlags.String())); err != nil {
		return err
	}
	attr, err := parseXAttr(x.XAttrName)
	if err == nil {
		attr.Value, err = decodeValue(x.XAttrValue)
	}
	if err != nil {
		return err
	}
	var flags uint32
	for _, flag := range x.XAttrFlags {
		flags |= uint32(hdfspb.XAttrSetFlag_value["XATTR_"+flag])
	}
	return x.call("setXAttr", &hdfspb.SetXAttrRequest{Src: &x.Path, XAttr: attr, Flag: &flags}, new(hdfspb.SetXAttrResponse))
}

func (x *exchange) removeXAttr() error {
	attr, err := parseXAttr(x.XAttrName)
	if err = cmp.Or(x.require("xattr.name", x.XAttrName), err); err != nil {
		return err
	}
	return x.call("removeXAttr", &hdfspb.RemoveXAttrRequest{Src: &x.Path, XAttr: attr}, new(hdfspb.RemoveXAttrResponse))
}
