package ndbconfig

import (
	"fmt"
	"regexp"
	"slices"
	"strings"
)

// A Setting is a parameter of the data nodes. NDB ignores the case of its name.
type Setting struct{ Name, Value string }

// DataMemory is the setting that bounds what a data node holds, and DefaultDataMemory
// its value unless another is given.
const (
	DataMemory        = "DataMemory"
	DefaultDataMemory = "1G"
)

// defaults are the settings that HerdFS depends on.
var defaults = []struct {
	Setting
	why string
}{
	{Setting{DataMemory, DefaultDataMemory}, "Holds the node group's share of the metadata, and of the smallest files."},
	{Setting{"MaxNoOfConcurrentOperations", "131072"}, "Bounds the rows that all open transactions lock or write."},
	{Setting{"MaxNoOfConcurrentScans", "500"}, "Bounds the listings in flight."},
	{Setting{"TransactionInactiveTimeout", "5000"}, "Frees the locks of a frozen SQL node."},
	{Setting{"HeartbeatIntervalDbDb", "1500"}, "Commits wait for about four of these when a zone falls silent."},
	{Setting{"StartPartitionedTimeout", "0"}, "A zone that restarts while it is cut off never starts a cluster of its own."},
}

// derived are the settings that follow from the layout.
var derived = []string{"NoOfReplicas", "DataDir", "NodeId", "HostName", "NodeGroup", "LocationDomainId", "Arbitration"}

var (
	settingName = regexp.MustCompile(`^[A-Za-z][A-Za-z0-9_]{0,63}$`)
	// A value is printable ASCII, without the # that would start a comment.
	settingValue = regexp.MustCompile(`^[!"$-~][ -"$-~]{0,899}$`)
	// NDB reads a leading 0 as octal.
	size = regexp.MustCompile(`^[1-9][0-9]*[KMGkmg]?$`)
)

// parseSetting parses name=value.
func parseSetting(text string) (Setting, error) {
	name, value, ok := strings.Cut(text, "=")
	if !ok {
		return Setting{}, fmt.Errorf("the setting %q: want name=value", text)
	}
	return Setting{Name: name, Value: value}, nil
}

func (s Setting) is(name string) bool { return strings.EqualFold(s.Name, name) }

// check leaves it to NDB to know its parameters and their ranges.
func (s Setting) check() error {
	switch {
	case !settingName.MatchString(s.Name):
		return fmt.Errorf("the setting %q: want a name of letters, digits and underscores", s.Name)
	case slices.ContainsFunc(derived, s.is):
		return fmt.Errorf("%s cannot be set: it follows from the cluster's layout", s.Name)
	case s.is(DataMemory) && !size.MatchString(s.Value):
		return fmt.Errorf("%s=%q: want a size such as 512M or 16G", s.Name, s.Value)
	case !settingValue.MatchString(s.Value):
		return fmt.Errorf("%s=%q: want 1 to 900 characters of printable ASCII, without #", s.Name, s.Value)
	}
	return nil
}

// withDefaults returns the defaults, in their order, as the given settings change
// them, and then the rest of those.
func withDefaults(given []Setting) (all []Setting, err error) {
	for _, d := range defaults {
		all = append(all, d.Setting)
	}
	for _, s := range given {
		if err := s.check(); err != nil {
			return nil, err
		}
		if i := slices.IndexFunc(all, func(old Setting) bool { return old.is(s.Name) }); i >= 0 {
			all[i].Value = s.Value
		} else {
			all = append(all, s)
		}
	}
	return all, nil
}
