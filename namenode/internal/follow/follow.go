// Package follow reads the rows that other rows point to.
package follow

// All returns what each of refs points to, in one call of get. Where a ref is nil, so is
// the result.
func All[Ref, Key, Row any](refs []*Ref, keyOf func(*Ref) Key, get func([]Key) ([]*Row, error)) ([]*Row, error) {
	var keys []Key
	for _, ref := range refs {
		if ref != nil {
			keys = append(keys, keyOf(ref))
		}
	}
	found, err := get(keys)
	if err != nil {
		return nil, err
	}
	rows := make([]*Row, len(refs))
	for i, ref := range refs {
		if ref != nil {
			rows[i], found = found[0], found[1:]
		}
	}
	return rows, nil
}
