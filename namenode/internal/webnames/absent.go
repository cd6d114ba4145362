package webnames

import (
	"io"

	"google.golang.org/protobuf/types/known/emptypb"

	"herdfs/internal/hdfspb"
	"herdfs/internal/webhdfs"
)

// These operations are of features that HerdFS lacks. They make their calls all the same, for the
// namenode to check and to audit, and to name the feature if it refuses.

// null is a value that JSON has as null.
var null *struct{}

func refused(method string) operation {
	return func(x *exchange) error { return x.call(method, new(emptypb.Empty), new(emptypb.Empty)) }
}

func (x *exchange) getSnapshottableDirectories() error {
	err := x.call("getSnapshottableDirListing", new(hdfspb.GetSnapshottableDirListingRequest), new(hdfspb.GetSnapshottableDirListingResponse))
	return reply(x, "SnapshottableDirectoryList", null, err)
}

func (x *exchange) getSnapshots() error {
	err := x.call("getSnapshotListing", &hdfspb.GetSnapshotListingRequest{SnapshotRoot: &x.Path}, new(hdfspb.GetSnapshotListingResponse))
	return reply(x, "SnapshotList", null, err)
}

func (x *exchange) getECPolicy() error {
	err := x.call("getErasureCodingPolicy", &hdfspb.GetErasureCodingPolicyRequest{Src: &x.Path}, new(hdfspb.GetErasureCodingPolicyResponse))
	if err == nil {
		x.w.Header().Set("Content-Type", webhdfs.TypeJSON)
		_, _ = io.WriteString(x.w, "null") // The caller may have gone.
	}
	return err
}

func (x *exchange) getECPolicies() error {
	err := x.call("getErasureCodingPolicies", new(hdfspb.GetErasureCodingPoliciesRequest), new(hdfspb.GetErasureCodingPoliciesResponse))
	return reply(x, "ErasureCodingPolicies", struct{ ErasureCodingPolicyInfo []struct{} }{[]struct{}{}}, err)
}

func (x *exchange) getECCodecs() error {
	err := x.call("getErasureCodingCodecs", new(hdfspb.GetErasureCodingCodecsRequest), new(hdfspb.GetErasureCodingCodecsResponse))
	return reply(x, "ErasureCodingCodecs", struct{}{}, err)
}

func (x *exchange) setECPolicy() error {
	if err := x.require("ecpolicy", x.ECPolicy); err != nil {
		return err
	}
	req := &hdfspb.SetErasureCodingPolicyRequest{Src: &x.Path, EcPolicyName: &x.ECPolicy}
	return x.call("setErasureCodingPolicy", req, new(hdfspb.SetErasureCodingPolicyResponse))
}
