package topology

import (
	"fmt"
	"strings"
)

// noZone stands in a path for the zone of a machine that has none. Clients that gather
// locations into a tree need all of them at one depth.
const noZone = "/default-zone"

// A Place is where a machine is.
type Place struct {
	// Zone is empty if it is not known.
	Zone string
	// Rack is the whole path, so no two zones share one.
	Rack string
}

// PlaceOf joins the path that a [Resolver] gave for a machine with the zone that the machine
// has declared, if any. In a cluster that is not zoned, a path's first level is no zone. Nor
// is it if it is named as scripts name the place of a machine that they do not know.
//
// If the two disagree there is an error, and the place has the declared zone.
func PlaceOf(path, declared string, zoned bool) (Place, error) {
	first, rest, deep := strings.Cut(strings.TrimPrefix(path, "/"), "/")
	catchAll := first == "default" || strings.HasPrefix(first, "default-")
	switch {
	case declared == "" && (!zoned || (deep && catchAll)):
		return Place{Rack: path}, nil
	case declared == "" && !deep:
		return Place{Rack: noZone + path}, nil
	case !deep:
		return Place{declared, "/" + declared + path}, nil
	case declared == "" || declared == first:
		return Place{first, path}, nil
	case catchAll:
		return Place{declared, "/" + declared + "/" + rest}, nil
	default:
		return Place{declared, path}, fmt.Errorf("its zone is %q, but the topology puts it at %q, in the zone %q", declared, path, first)
	}
}
