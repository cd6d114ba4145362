package webnames

import (
	"herdfs/internal/hdfspb"
	"herdfs/internal/webhdfs"
)

type storagePolicy struct {
	CopyOnCreateFile     bool     `json:"copyOnCreateFile"`
	CreationFallbacks    []string `json:"creationFallbacks"`
	ID                   uint32   `json:"id"`
	Name                 string   `json:"name"`
	ReplicationFallbacks []string `json:"replicationFallbacks"`
	StorageTypes         []string `json:"storageTypes"`
}

func typeNames(types []hdfspb.StorageType) []string { return each(types, hdfspb.StorageType.String) }

func describePolicy(p *hdfspb.BlockStoragePolicy) storagePolicy {
	return storagePolicy{
		ID: p.GetPolicyId(), Name: p.GetName(), StorageTypes: typeNames(p.GetCreationPolicy().GetStorageTypes()),
		CreationFallbacks:    typeNames(p.GetCreationFallbackPolicy().GetStorageTypes()),
		ReplicationFallbacks: typeNames(p.GetReplicationFallbackPolicy().GetStorageTypes()),
		CopyOnCreateFile:     p.GetName() == "LAZY_PERSIST", // RPC does not say.
	}
}

func (x *exchange) getAllStoragePolicies() error {
	var resp hdfspb.GetStoragePoliciesResponse
	err := x.call("getStoragePolicies", new(hdfspb.GetStoragePoliciesRequest), &resp)
	return reply(x, "BlockStoragePolicies", struct{ BlockStoragePolicy []storagePolicy }{each(resp.Policies, describePolicy)}, err)
}

func (x *exchange) getStoragePolicy() error {
	var resp hdfspb.GetStoragePolicyResponse
	err := x.call("getStoragePolicy", &hdfspb.GetStoragePolicyRequest{Path: &x.Path}, &resp)
	return reply(x, "BlockStoragePolicy", describePolicy(resp.StoragePolicy), err)
}

func (x *exchange) setStoragePolicy() error {
	if x.StoragePolicy == "" {
		return webhdfs.Errorf(webhdfs.IllegalArgument, "Storage policy name is empty.")
	}
	return x.call("setStoragePolicy", &hdfspb.SetStoragePolicyRequest{Src: &x.Path, PolicyName: &x.StoragePolicy}, new(hdfspb.SetStoragePolicyResponse))
}

func (x *exchange) unsetStoragePolicy() error {
	return x.call("unsetStoragePolicy", &hdfspb.UnsetStoragePolicyRequest{Src: &x.Path}, new(hdfspb.UnsetStoragePolicyResponse))
}

func (x *exchange) satisfyStoragePolicy() error {
	return x.call("satisfyStoragePolicy", &hdfspb.SatisfyStoragePolicyRequest{Src: &x.Path}, new(hdfspb.SatisfyStoragePolicyResponse))
}
