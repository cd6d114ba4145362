package ndbrules

import (
	"errors"
	"fmt"
	"slices"
	"strings"

	"herdfs/dal"
)

// These checks hold callers to their side of the contract, which the real
// stores mostly take on trust.

func checkStep(step dal.Step) error {
	if len(step.Keys) == 0 {
		return checkRange(step.Range)
	}
	if step.InOrder && !slices.IsSorted(step.Keys) {
		return fmt.Errorf("the keys %q of a step are to be locked in order, but do not ascend", step.Keys)
	}
	seen := make(map[dal.Key]bool, len(step.Keys))
	for _, key := range step.Keys {
		if key == "" || key.Table() != step.Keys[0].Table() {
			return fmt.Errorf("the keys %q and %q of a step are not of one table", step.Keys[0], key)
		}
		if seen[key] {
			return fmt.Errorf("a step names the key %q twice", key)
		}
		seen[key] = true
	}
	return nil
}

func checkRange(r dal.Range) error {
	if r.Limit <= 0 || len(r.Prefix) != dal.TablePrefixLen && len(r.Prefix) != dal.PartitionPrefixLen ||
		r.After != "" && !strings.HasPrefix(string(r.After), string(r.Prefix)) {
		return fmt.Errorf("cannot scan the prefix %q after %q with the limit %d", r.Prefix, r.After, r.Limit)
	}
	return nil
}

func checkWrites(writes []dal.Write, layouts []*dal.Layout) error {
	seen := make(map[dal.Key]bool, len(writes))
	for _, w := range writes {
		if w.Key == "" {
			return errors.New("a commit names the empty key")
		}
		if seen[w.Key] {
			return fmt.Errorf("a commit names the key %q twice", w.Key)
		}
		seen[w.Key] = true
		if (w.Action == dal.Delete) != (w.Row == dal.Missing) {
			return fmt.Errorf("the write of key %q must have a row unless it deletes", w.Key)
		}
		if layouts != nil {
			if err := checkFit(w, layouts); err != nil {
				return err
			}
		}
	}
	return nil
}

// checkFit checks a write against the columns of its table.
func checkFit(w dal.Write, layouts []*dal.Layout) error {
	i := slices.IndexFunc(layouts, func(l *dal.Layout) bool { return l.ID == w.Key.Table() })
	if i < 0 {
		return fmt.Errorf("the key %q is of no known table", w.Key)
	}
	layout := layouts[i]
	values := layout.DecodeKey(nil, w.Key)
	if len(values) != len(layout.Key) {
		return fmt.Errorf("%q is not a key of the table %s", w.Key, layout.Name)
	}
	if w.Action == dal.Delete {
		return nil
	}
	values, err := layout.DecodeRow(values, w.Row)
	if err != nil {
		return err
	}
	for i, column := range slices.Concat(layout.Key, layout.Values) {
		if n := len(values[i].Bytes); n > column.MaxLen {
			return fmt.Errorf("%d bytes are too long for the column %s.%s", n, layout.Name, column.Name)
		}
	}
	return nil
}
