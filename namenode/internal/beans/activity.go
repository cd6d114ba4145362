package beans

import (
	"cmp"
	"maps"
	"slices"
	"time"

	"herdfs/internal/fair"
	"herdfs/internal/jmx"
)

// mostUsers is how many are named for each operation.
const mostUsers = 10

type activity struct {
	jmx.Tags
	ProcessName jmx.Service `json:"tag.ProcessName"`

	CreateFileOps, FilesAppended, FilesTruncated, FilesRenamed, DeleteFileOps, CreateSymlinkOps int64
	GetBlockLocations, GetListingOps, FileInfoOps, AddBlockOps, GetAdditionalDatanodeOps        int64
	TotalFileOps, BlockReceivedAndDeletedOps                                                    int64
	// A transaction of Apache's is an update here, and a sync a batch of them.
	TransactionsNumOps, SyncsNumOps int64
	SyncsAvgTime                    jmx.Float
}

func (n *Namenode) activity() activity {
	calls := map[string]int64{}
	for _, m := range n.Meters.Calls.Methods() {
		calls[cmp.Or(n.Command(m.Name), m.Name)] += m.Served.Read().Count
	}
	batches := n.Meters.Writes.Sizes.Read()
	a := activity{
		Tags: n.tags(), ProcessName: Service,
		CreateFileOps: calls["create"], FilesAppended: calls["append"], FilesTruncated: calls["truncate"], FilesRenamed: calls["rename"],
		DeleteFileOps: calls["delete"], CreateSymlinkOps: calls["createSymlink"], GetBlockLocations: calls["open"],
		GetListingOps: calls["listStatus"], FileInfoOps: calls["getfileinfo"], AddBlockOps: calls["addBlock"],
		GetAdditionalDatanodeOps: calls["getAdditionalDatanode"], BlockReceivedAndDeletedOps: calls["blockReceivedAndDeleted"],
		TransactionsNumOps: batches.Sum, SyncsNumOps: batches.Count, SyncsAvgTime: jmx.AvgTime(&n.means, "syncs", n.Meters.Writes.Durations.Read()),
	}
	a.TotalFileOps = a.CreateFileOps + a.FilesAppended + a.FilesTruncated + a.FilesRenamed + a.DeleteFileOps + a.CreateSymlinkOps +
		a.GetBlockLocations + a.GetListingOps + a.FileInfoOps + a.AddBlockOps + a.GetAdditionalDatanodeOps
	return a
}

type topUsers struct {
	Timestamp string   `json:"timestamp"`
	Windows   []window `json:"windows"`
}

type window struct {
	Millis int64      `json:"windowLenMs"`
	Ops    []topUsage `json:"ops"`
}

type topUsage struct {
	Op    string      `json:"opType"`
	Total int64       `json:"totalCount"`
	Top   []userCount `json:"topUsers"`
}

type userCount struct {
	User  string `json:"user"`
	Count int64  `json:"count"`
}

func (n *Namenode) topUsers(now time.Time) topUsers {
	top := topUsers{Timestamp: now.Format("2006-01-02T15:04:05-0700")}
	for _, span := range []time.Duration{time.Minute, fair.Memory} {
		top.Windows = append(top.Windows, window{span.Milliseconds(), topUsages(n.Queue.Recent(span), n.Command)})
	}
	return top
}

// topUsages counts the calls that the audit log would name, and under "*" all of those.
func topUsages(recent []fair.Usage, command func(method string) string) []topUsage {
	byOp := map[string]map[string]int64{}
	for _, u := range recent {
		if op := command(u.Method); op != "" {
			for _, op := range []string{"*", op} {
				if byOp[op] == nil {
					byOp[op] = map[string]int64{}
				}
				byOp[op][u.User] += u.Calls
			}
		}
	}
	usages := []topUsage{}
	for _, op := range slices.Sorted(maps.Keys(byOp)) {
		usage := topUsage{Op: op}
		for user, calls := range byOp[op] {
			usage.Top, usage.Total = append(usage.Top, userCount{user, calls}), usage.Total+calls
		}
		slices.SortFunc(usage.Top, func(a, b userCount) int { return cmp.Or(cmp.Compare(b.Count, a.Count), cmp.Compare(a.User, b.User)) })
		usage.Top = usage.Top[:min(len(usage.Top), mostUsers)]
		usages = append(usages, usage)
	}
	return usages
}
