package fsimage

import (
	"fmt"
	"slices"
	"strings"
)

// A permission is the owner's number, the group's and the mode, from the top bit down.
const (
	ownerShift = 40
	groupShift = 16
)

// An ACL entry is its name's number, its scope, its type and its permission.
const (
	aclNameShift = 6
	aclDefault   = 1 << 5
	aclTypeShift = 3
)

// An xattr's name is the low two bits of its namespace, its number, and the namespace's third bit.
const (
	xattrSpaceShift = 30
	xattrNameShift  = 6
	xattrExtraShift = 5
)

var xattrSpaces = []string{"user", "trusted", "security", "system", "raw"}

// policyXAttr holds the id of a directory's storage policy, in one byte.
const policyXAttr = "system.hsm.block.storage.policy.id"

func (t *stringTable) unpackACLEntry(v uint32) (e ACLEntry, err error) {
	e = ACLEntry{Default: v&aclDefault != 0, Type: ACLType(v >> aclTypeShift & 3), Perm: uint8(v & 7)}
	switch serial := v >> aclNameShift & serialMask; e.Type {
	case ACLUser:
		e.Name, err = t.lookUp(userName, serial)
	case ACLGroup:
		e.Name, err = t.lookUp(groupName, serial)
	}
	return e, err
}

func (t *stringNumberer) packACLEntry(e ACLEntry) (uint32, error) {
	if e.Type > ACLOther || e.Perm > 7 || e.Type > ACLGroup && e.Name != "" {
		return 0, fmt.Errorf("%+v is not an ACL entry", e)
	}
	serial, err := t.number(e.Name)
	v := serial<<aclNameShift | uint32(e.Type)<<aclTypeShift | uint32(e.Perm)
	if e.Default {
		v |= aclDefault
	}
	return v, err
}

func (t *stringTable) unpackXAttrName(v uint32) (string, error) {
	space := int(v>>xattrSpaceShift | v>>xattrExtraShift&1<<2)
	if space >= len(xattrSpaces) {
		return "", fmt.Errorf("an xattr is in namespace %d, which there is not", space)
	}
	name, err := t.lookUp(xattrName, v>>xattrNameShift&serialMask)
	if err == nil && name == "" {
		err = fmt.Errorf("section %s has no name for an xattr in namespace %s", sectionStrings, xattrSpaces[space])
	}
	return xattrSpaces[space] + "." + name, err
}

func (t *stringNumberer) packXAttrName(full string) (uint32, error) {
	prefix, name, _ := strings.Cut(full, ".")
	space := slices.Index(xattrSpaces, prefix)
	if space < 0 || name == "" {
		return 0, fmt.Errorf("%q is not the name of an xattr", full)
	}
	serial, err := t.number(name)
	return uint32(space&3)<<xattrSpaceShift | serial<<xattrNameShift | uint32(space>>2)<<xattrExtraShift, err
}
