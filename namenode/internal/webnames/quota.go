package webnames

import (
	"math"
	"strings"

	"herdfs/internal/hdfspb"
	"herdfs/internal/webhdfs"
)

// usage is what a content summary and a quota's usage have in common. A quota of -1 is none.
type usage struct {
	Quota         int64                `json:"quota"`
	SpaceConsumed uint64               `json:"spaceConsumed"`
	SpaceQuota    int64                `json:"spaceQuota"`
	TypeQuota     map[string]typeQuota `json:"typeQuota"`
}

type typeQuota struct {
	Consumed uint64 `json:"consumed"`
	Quota    int64  `json:"quota"`
}

func usageOf(m interface {
	GetQuota() uint64
	GetSpaceConsumed() uint64
	GetSpaceQuota() uint64
	GetTypeQuotaInfos() *hdfspb.StorageTypeQuotaInfos
},
) usage {
	u := usage{int64(m.GetQuota()), m.GetSpaceConsumed(), int64(m.GetSpaceQuota()), map[string]typeQuota{}}
	for _, info := range m.GetTypeQuotaInfos().GetTypeQuotaInfo() {
		if quota := int64(info.GetQuota()); quota != -1 {
			u.TypeQuota[info.GetType().String()] = typeQuota{info.GetConsumed(), quota}
		}
	}
	return u
}

type contentSummary struct {
	DirectoryCount uint64 `json:"directoryCount"`
	ECPolicy       string `json:"ecPolicy"`
	FileCount      uint64 `json:"fileCount"`
	Length         uint64 `json:"length"`
	usage

	// There are no snapshots.
	SnapshotDirectoryCount uint64 `json:"snapshotDirectoryCount"`
	SnapshotFileCount      uint64 `json:"snapshotFileCount"`
	SnapshotLength         uint64 `json:"snapshotLength"`
	SnapshotSpaceConsumed  uint64 `json:"snapshotSpaceConsumed"`
}

func (x *exchange) getContentSummary() error {
	var resp hdfspb.GetContentSummaryResponse
	err := x.call("getContentSummary", &hdfspb.GetContentSummaryRequest{Path: &x.Path}, &resp)
	s := resp.Summary
	return reply(x, "ContentSummary", contentSummary{
		DirectoryCount: s.GetDirectoryCount(), FileCount: s.GetFileCount(), Length: s.GetLength(), ECPolicy: s.GetErasureCodingPolicy(), usage: usageOf(s),
	}, err)
}

type quotaUsage struct {
	FileAndDirectoryCount uint64 `json:"fileAndDirectoryCount"`
	usage
}

func (x *exchange) getQuotaUsage() error {
	var resp hdfspb.GetQuotaUsageResponse
	err := x.call("getQuotaUsage", &hdfspb.GetQuotaUsageRequest{Path: &x.Path}, &resp)
	return reply(x, "QuotaUsage", quotaUsage{resp.Usage.GetFileAndDirectoryCount(), usageOf(resp.Usage)}, err)
}

func (x *exchange) setQuota() error { return x.setQuotas(x.NameQuota, nil) }

func (x *exchange) setQuotaByStorageType() error {
	if err := x.require("storagetype", x.StorageType); err != nil {
		return err
	}
	name := strings.ToUpper(x.StorageType)
	number, known := hdfspb.StorageType_value[name]
	if !known {
		return webhdfs.Errorf(webhdfs.IllegalArgument, "No enum constant org.apache.hadoop.fs.StorageType.%s", name)
	}
	const unchanged = math.MaxInt64
	return x.setQuotas(unchanged, new(hdfspb.StorageType(number)))
}

func (x *exchange) setQuotas(names int64, storage *hdfspb.StorageType) error {
	req := &hdfspb.SetQuotaRequest{Path: &x.Path, NamespaceQuota: new(uint64(names)), StoragespaceQuota: new(uint64(x.SpaceQuota)), StorageType: storage}
	return x.call("setQuota", req, new(hdfspb.SetQuotaResponse))
}
