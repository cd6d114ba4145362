package access

import (
	"slices"
	"strings"

	"herdfs/namenode/internal/fault"
	"herdfs/ndbschema"
)

// maxEntries bounds an inode's own entries, and again its defaults.
const maxEntries = 32

// An Edit makes one whole list of another. Its own entries and its defaults are two
// *scopes*, each with a mask.
type Edit func(ACL) (ACL, error)

// CheckSpec refuses a request with more entries than any list may have.
func CheckSpec(spec []Entry) error {
	for _, isDefault := range []bool{false, true} {
		if err := checkSize(ACL(spec).scope(isDefault)); err != nil {
			return err
		}
	}
	return nil
}

// Modify adds entries, or changes what they grant.
func Modify(spec []Entry) Edit {
	return func(old ACL) (ACL, error) {
		kept := slices.DeleteFunc(slices.Clone(old), ACL(spec).has)
		return settle(append(kept, spec...), spec)
	}
}

// Remove takes out the entries that match those of spec, whatever they grant.
func Remove(spec []Entry) Edit {
	return func(old ACL) (ACL, error) {
		removed := slices.DeleteFunc(slices.Clone(spec), func(e Entry) bool { return !old.has(e) })
		return settle(slices.DeleteFunc(slices.Clone(old), ACL(spec).has), removed)
	}
}

// Replace replaces each scope that spec has an entry in. An empty one is [RemoveAll].
func Replace(spec []Entry) Edit {
	if len(spec) == 0 {
		return RemoveAll
	}
	return func(old ACL) (ACL, error) {
		kept := slices.DeleteFunc(slices.Clone(old), func(e Entry) bool { return len(ACL(spec).scope(e.Default)) > 0 })
		return settle(append(kept, spec...), spec)
	}
}

// RemoveDefaults takes out the defaults.
func RemoveDefaults(old ACL) (ACL, error) { return old.scope(false), nil }

// RemoveAll leaves only what a mode can hold.
func RemoveAll(old ACL) (ACL, error) {
	return slices.DeleteFunc(old.scope(false), func(e Entry) bool { return e.Name != "" || e.Class == ClassMask }), nil
}

// scope returns a copy of the defaults, or of the other entries.
func (acl ACL) scope(isDefault bool) ACL {
	return slices.DeleteFunc(slices.Clone(acl), func(e Entry) bool { return e.Default != isDefault })
}

var requiredClasses = []Class{ClassUser, ClassGroup, ClassOther}

// settle makes a valid list of the entries that an edit leaves, or refuses. Those in
// changed have been set or removed.
func settle(entries, changed ACL) (ACL, error) {
	own, defaults := entries.scope(false), entries.scope(true)
	if !slices.ContainsFunc(defaults, func(e Entry) bool { return e.Class != ClassMask }) {
		defaults = nil
	}
	for _, class := range requiredClasses {
		i := own.find(Entry{Class: class})
		if i < 0 {
			return nil, fault.BadACL.Errorf("Invalid ACL: the user, group and other entries are required.")
		}
		if e := (Entry{Default: true, Class: class, Grant: own[i].Grant}); len(defaults) > 0 && !defaults.has(e) {
			defaults = append(defaults, e)
		}
	}
	own, err := settleScope(own, changed.scope(false))
	if err == nil && len(defaults) > 0 {
		defaults, err = settleScope(defaults, changed.scope(true))
	}
	return append(own, defaults...), err
}

// settleScope gives a scope the mask that it needs, and puts it in order.
func settleScope(scope, changed ACL) (ACL, error) {
	mask, named := Entry{Default: scope[0].Default, Class: ClassMask}, false
	for _, e := range scope {
		if named = named || e.Name != ""; e.Name != "" || e.Class == ClassGroup {
			mask.Grant |= e.Grant
		}
	}
	switch i := scope.find(mask); {
	case i < 0 && named && changed.has(mask):
		return nil, fault.BadACL.Errorf("Invalid ACL: mask is required and cannot be deleted.")
	case i < 0 && named:
		scope = append(scope, mask)
	case i >= 0 && len(changed) > 0 && !changed.has(mask):
		scope[i] = mask
	}
	slices.SortFunc(scope, compareEntries)
	return scope, checkScope(scope)
}

func checkSize(scope ACL) error {
	if len(scope) <= maxEntries {
		return nil
	}
	kind := "access"
	if scope[0].Default {
		kind = "default"
	}
	return fault.BadACL.Errorf("Invalid ACL: ACL has %d %s entries, which exceeds maximum of %d.", len(scope), kind, maxEntries)
}

func checkScope(scope ACL) error {
	if err := checkSize(scope); err != nil {
		return err
	}
	for i, e := range scope {
		switch {
		case i > 0 && compareEntries(scope[i-1], e) == 0:
			return fault.BadACL.Errorf("Invalid ACL: multiple entries with same scope, type and name.")
		case e.Name != "" && e.Class >= ClassMask:
			return fault.BadACL.Errorf("Invalid ACL: this entry type must not have a name: %s.", e)
		case len(e.Name) > ndbschema.MaxText || strings.Contains(e.Name, "\n"):
			return fault.BadACL.Errorf("Invalid ACL: the name %q is not one line of at most %d bytes.", e.Name, ndbschema.MaxText)
		}
	}
	return nil
}
