package mysqlurl

import (
	"fmt"
	"net/url"
	"slices"
	"strings"

	"herdfs/internal/config"
)

// paramZones lists the zone of each host.
const paramZones = "zones"

var params = slices.Concat(tlsParams, []string{paramZones})

func parseParams(query string) (url.Values, error) {
	values, err := url.ParseQuery(strings.ReplaceAll(query, "+", "%2B")) // in a file's name, + is no space
	if err != nil {
		return nil, badParam("its parameters are malformed")
	}
	for name, given := range values {
		if !slices.Contains(params, name) {
			return nil, badParam("its only parameters are %s", strings.Join(params, ", "))
		}
		if len(given) > 1 || given[0] == "" {
			return nil, badParam("%s needs one value", name)
		}
	}
	return values, nil
}

func badParam(format string, args ...any) error {
	return fmt.Errorf("bad MySQL URL: "+format, args...)
}

func parseZones(values url.Values, hosts int) ([]string, error) {
	if !values.Has(paramZones) {
		return nil, nil
	}
	zones := strings.Split(values.Get(paramZones), ",")
	if len(zones) != hosts {
		return nil, badParam("%s needs a name for each host, in their order: %d, not %d", paramZones, hosts, len(zones))
	}
	for _, zone := range zones {
		if err := config.CheckZone(zone); err != nil {
			return nil, badParam("%s: %w", paramZones, err)
		}
	}
	return zones, nil
}
