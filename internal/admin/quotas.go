package admin

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"math"
	"slices"
	"strconv"
	"strings"

	"herdfs/internal/config"
	"herdfs/internal/hdfspb"
	"herdfs/internal/text"
)

// On the wire a limit may be one of these.
const keepLimit, noLimit = math.MaxInt64, -1

// A Quota is a directory's limits, and what counts against them.
type Quota struct {
	Path  string    `json:"path"`
	Names Allowance `json:"names"`
	// Space is in bytes, and counts every replica.
	Space Allowance `json:"space"`
	// Types has the storage types that are limited.
	Types map[string]Allowance `json:"types"`
	Failure
}

// An Allowance is a limit, which is nil if there is none, and its use.
type Allowance struct {
	Limit *int64 `json:"limit"`
	Used  int64  `json:"used"`
}

func allowanceOf(limit, used uint64) Allowance {
	a := Allowance{Used: int64(used)}
	if n := int64(limit); n != noLimit && n != math.MaxInt64 { // The second is the root's.
		a.Limit = &n
	}
	return a
}

// Quotas are those of several directories.
type Quotas []Quota

// Limits are as an operator writes them. Names and Space are a number, "none", or empty to stay as they are.
type Limits struct {
	Names, Space string
	// Type, if set, is the one storage type that Space is of.
	Type string
}

func (l Limits) request() (*hdfspb.SetQuotaRequest, error) {
	names, err := parseLimit(l.Names, 1, func(s string) (int64, error) { return strconv.ParseInt(s, 10, 64) })
	if err != nil {
		return nil, fmt.Errorf("--names %q: want a number from 1 up, or none", l.Names)
	}
	space, err := parseLimit(l.Space, 0, config.ParseSize)
	if err != nil {
		return nil, fmt.Errorf("--space %q: want a size such as 500g, or none", l.Space)
	}
	req := &hdfspb.SetQuotaRequest{NamespaceQuota: new(uint64(names)), StoragespaceQuota: new(uint64(space))}
	storageType, known := hdfspb.StorageType_value[strings.ToUpper(l.Type)]
	switch {
	case l.Names == "" && l.Space == "":
		return nil, errors.New("give --names or --space")
	case l.Type == "":
		return req, nil
	case !known:
		return nil, fmt.Errorf("--type %q: want a storage type, such as SSD, DISK or ARCHIVE", l.Type)
	case l.Names != "":
		return nil, errors.New("a storage type limits only space, so give --names in a command of its own")
	}
	req.StorageType = new(hdfspb.StorageType(storageType))
	return req, nil
}

func parseLimit(written string, least int64, parse func(string) (int64, error)) (int64, error) {
	switch written {
	case "":
		return keepLimit, nil
	case "none":
		return noLimit, nil
	}
	n, err := parse(written)
	if err == nil && (n < least || n == keepLimit) {
		err = strconv.ErrRange
	}
	return n, err
}

// Quotas returns those of some directories.
func (c *Client) Quotas(ctx context.Context, paths []string) Quotas {
	return c.quotasAfter(ctx, paths, func(string) error { return nil })
}

// SetQuotas gives each directory the limits, and returns what they then have.
func (c *Client) SetQuotas(ctx context.Context, paths []string, limits Limits) (Quotas, error) {
	if _, err := limits.request(); err != nil {
		return nil, err
	}
	return c.quotasAfter(ctx, paths, func(path string) error { return c.setQuota(ctx, path, limits) }), nil
}

// ClearQuotas takes every limit off each directory.
func (c *Client) ClearQuotas(ctx context.Context, paths []string) Quotas {
	return c.quotasAfter(ctx, paths, func(path string) error {
		quota, err := c.quota(ctx, path)
		if err == nil {
			err = c.setQuota(ctx, path, Limits{Names: "none", Space: "none"})
		}
		for storageType := range quota.Types {
			if err == nil {
				err = c.setQuota(ctx, path, Limits{Space: "none", Type: storageType})
			}
		}
		return err
	})
}

func (c *Client) setQuota(ctx context.Context, path string, limits Limits) error {
	req, err := limits.request()
	if err != nil {
		return err
	}
	req.Path = &path
	return c.callIn(ctx, hdfspb.ClientProtocol, "setQuota", req, new(hdfspb.SetQuotaResponse))
}

func (c *Client) quotasAfter(ctx context.Context, paths []string, change func(path string) error) Quotas {
	all := make(Quotas, len(paths))
	for i, path := range paths {
		err := change(path)
		if err == nil {
			all[i], err = c.quota(ctx, path)
		}
		all[i].Path, all[i].Failure = path, failureOf(err)
	}
	return all
}

func (c *Client) quota(ctx context.Context, path string) (Quota, error) {
	resp := new(hdfspb.GetQuotaUsageResponse)
	if err := c.callIn(ctx, hdfspb.ClientProtocol, "getQuotaUsage", &hdfspb.GetQuotaUsageRequest{Path: &path}, resp); err != nil {
		return Quota{}, err
	}
	usage := resp.GetUsage()
	q := Quota{
		Names: allowanceOf(usage.GetQuota(), usage.GetFileAndDirectoryCount()),
		Space: allowanceOf(usage.GetSpaceQuota(), usage.GetSpaceConsumed()),
		Types: map[string]Allowance{},
	}
	for _, info := range usage.GetTypeQuotaInfos().GetTypeQuotaInfo() {
		if a := allowanceOf(info.GetQuota(), info.GetConsumed()); a.Limit != nil {
			q.Types[info.GetType().String()] = a
		}
	}
	return q, nil
}

// Err names the directories for which it has failed.
func (all Quotas) Err() error { return joinErrors(all, func(q Quota) error { return q.of(q.Path) }) }

func (all Quotas) String() string {
	var rows [][]string
	for _, q := range all {
		if q.Error != "" {
			continue
		}
		rows = append(rows, q.Names.row(q.Path, "names", number), q.Space.row(q.Path, "space", text.Size))
		for _, name := range slices.Sorted(maps.Keys(q.Types)) {
			rows = append(rows, q.Types[name].row(q.Path, name, text.Size))
		}
	}
	if len(rows) == 0 {
		return ""
	}
	return text.Table([]string{"PATH", "QUOTA", "LIMIT", "USED"}, rows)
}

func (a Allowance) row(path, of string, format func(int64) string) []string {
	return []string{path, of, ifAny(a.Limit, format), format(a.Used)}
}
