package script

import (
	"fmt"
	"math"
	"strconv"
	"strings"

	"herdfs/internal/hdfspb"
)

// setquota PATH [names=N] [space=N] [type=STORAGE]. A limit of -1 is none.
func setQuota(s *Session, c command) (string, error) {
	req := &hdfspb.SetQuotaRequest{
		Path: c.path(), NamespaceQuota: new(c.number("names", math.MaxInt64)), StoragespaceQuota: new(c.number("space", math.MaxInt64)),
	}
	if name, ok := c.options["type"]; ok {
		req.StorageType = new(hdfspb.StorageType(hdfspb.StorageType_value[name]))
	}
	return "ok", s.ask(c, "setQuota", req, new(hdfspb.SetQuotaResponse))
}

// usage PATH gives USED/LIMIT for names, space, and each storage type that has a limit.
func usage(s *Session, c command) (string, error) {
	resp := new(hdfspb.GetQuotaUsageResponse)
	err := s.ask(c, "getQuotaUsage", &hdfspb.GetQuotaUsageRequest{Path: c.path()}, resp)
	u := resp.GetUsage()
	amounts := []string{fmt.Sprintf("names=%d/%d space=%d/%d", u.GetFileAndDirectoryCount(), int64(u.GetQuota()), u.GetSpaceConsumed(), int64(u.GetSpaceQuota()))}
	for _, info := range u.GetTypeQuotaInfos().GetTypeQuotaInfo() {
		if limit := int64(info.GetQuota()); limit >= 0 {
			amounts = append(amounts, fmt.Sprintf("%s=%d/%d", info.GetType(), info.GetConsumed(), limit))
		}
	}
	return strings.Join(amounts, " "), err
}

// policy PATH gives the name of the policy that applies, and the id in the path's status.
func getPolicy(s *Session, c command) (string, error) {
	resp := new(hdfspb.GetStoragePolicyResponse)
	if err := s.ask(c, "getStoragePolicy", &hdfspb.GetStoragePolicyRequest{Path: c.path()}, resp); err != nil {
		return "", err
	}
	status, err := s.status(c)
	return fmt.Sprint(resp.GetStoragePolicy().GetName(), " ", status.GetStoragePolicy()), err
}

// setpolicy PATH [NAME] unsets the policy if there is no name.
func setPolicy(s *Session, c command) (string, error) { //nolint:unparam // Every command has this type.
	if len(c.args) == 1 {
		return "ok", s.ask(c, "unsetStoragePolicy", &hdfspb.UnsetStoragePolicyRequest{Src: c.path()}, new(hdfspb.UnsetStoragePolicyResponse))
	}
	return "ok", s.ask(c, "setStoragePolicy", &hdfspb.SetStoragePolicyRequest{Src: c.path(), PolicyName: &c.args[1]}, new(hdfspb.SetStoragePolicyResponse))
}

// describepolicy NAME gives its id, its types, and its fallbacks for creation and replication.
func describePolicy(s *Session, c command) (string, error) {
	resp := new(hdfspb.GetStoragePoliciesResponse)
	err := s.ask(c, "getStoragePolicies", new(hdfspb.GetStoragePoliciesRequest), resp)
	for _, p := range resp.GetPolicies() {
		if p.GetName() == c.args[0] {
			return fmt.Sprint(p.GetPolicyId(), p.GetCreationPolicy().GetStorageTypes(),
				p.GetCreationFallbackPolicy().GetStorageTypes(), p.GetReplicationFallbackPolicy().GetStorageTypes()), nil
		}
	}
	return "none", err
}

// safemode GET|ENTER|LEAVE
func safeMode(s *Session, c command) (string, error) {
	resp := new(hdfspb.SetSafeModeResponse)
	action := hdfspb.SafeModeAction(hdfspb.SafeModeAction_value["SAFEMODE_"+c.args[0]])
	err := s.ask(c, "setSafeMode", &hdfspb.SetSafeModeRequest{Action: &action}, resp)
	return strconv.FormatBool(resp.GetResult()), err
}
