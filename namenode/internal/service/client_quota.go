package service

import (
	"context"

	"herdfs/internal/hdfspb"
	"herdfs/namenode/internal/namespace"
	"herdfs/namenode/internal/quota"
	"herdfs/ndbschema"
)

func (s clientService) registerQuotas() {
	p, on := s.Parts, s.protocol
	handle(p, on, "getContentSummary", s.getContentSummary)
	handle(p, on, "getQuotaUsage", s.getQuotaUsage)
	handle(p, on, "setQuota", s.setQuota)
}

func (s clientService) getContentSummary(ctx context.Context, c caller, req *hdfspb.GetContentSummaryRequest) (*hdfspb.GetContentSummaryResponse, error) {
	sum, err := s.namespace.Summarize(ctx, c.user, req.GetPath())
	summary := &hdfspb.ContentSummary{
		Length:              new(uint64(sum.Length)),
		FileCount:           new(uint64(sum.Files)),
		DirectoryCount:      new(uint64(sum.Directories)),
		Quota:               new(uint64(sum.Limits.Names)),
		SpaceConsumed:       new(uint64(sum.Used.Space)),
		SpaceQuota:          new(uint64(sum.Limits.Space)),
		TypeQuotaInfos:      typeQuotas(sum.QuotaUsage),
		ErasureCodingPolicy: new(""),
	}
	if sum.Type == ndbschema.TypeFile {
		summary.ErasureCodingPolicy = new("Replicated")
	}
	return &hdfspb.GetContentSummaryResponse{Summary: summary}, err
}

func (s clientService) getQuotaUsage(ctx context.Context, c caller, req *hdfspb.GetQuotaUsageRequest) (*hdfspb.GetQuotaUsageResponse, error) {
	usage, err := s.namespace.QuotaUsage(ctx, c.user, req.GetPath())
	return &hdfspb.GetQuotaUsageResponse{Usage: &hdfspb.QuotaUsage{
		FileAndDirectoryCount: new(uint64(usage.Used.Names)),
		Quota:                 new(uint64(usage.Limits.Names)),
		SpaceConsumed:         new(uint64(usage.Used.Space)),
		SpaceQuota:            new(uint64(usage.Limits.Space)),
		TypeQuotaInfos:        typeQuotas(usage),
	}}, err
}

// typeQuotas lists every storage type, or none if no type is limited or used.
func typeQuotas(usage namespace.QuotaUsage) *hdfspb.StorageTypeQuotaInfos {
	infos, matters := new(hdfspb.StorageTypeQuotaInfos), false
	for _, t := range quota.Types {
		limit, used := usage.Limits.ByType[t], usage.Used.ByType[t]
		matters = matters || limit > 0 || used > 0
		infos.TypeQuotaInfo = append(infos.TypeQuotaInfo, &hdfspb.StorageTypeQuotaInfo{Type: &t, Quota: new(uint64(limit)), Consumed: new(uint64(used))})
	}
	if !matters {
		return nil
	}
	return infos
}

func (s clientService) setQuota(ctx context.Context, c caller, req *hdfspb.SetQuotaRequest) (*hdfspb.SetQuotaResponse, error) {
	change := namespace.QuotaChange{Names: int64(req.GetNamespaceQuota()), Space: int64(req.GetStoragespaceQuota()), Type: req.StorageType}
	return new(hdfspb.SetQuotaResponse), s.namespace.SetQuota(ctx, c.user, req.GetPath(), change)
}
