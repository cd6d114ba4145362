package hdfspb

import "strings"

// XAttrNamed returns an attribute with no value, or nil unless fullName is a namespace, a dot
// and a name.
func XAttrNamed(fullName string) *XAttr {
	space, name, _ := strings.Cut(fullName, ".")
	number, known := XAttr_XAttrNamespace_value[strings.ToUpper(space)]
	if !known || name == "" {
		return nil
	}
	return &XAttr{Namespace: new(XAttr_XAttrNamespace(number)), Name: &name}
}

// FullName returns the name as users write it, such as "user.origin".
func (x *XAttr) FullName() string {
	return strings.ToLower(x.GetNamespace().String()) + "." + x.GetName()
}
