package mysql

import (
	"math"
	"strings"

	"herdfs/dal"
)

// A selection is the steps that one SELECT answers: any one, or else unlocked scans from the
// starts of ascending partitions of a table. Those share one limit, the sum of their own.
type selection []dal.Step

// maxJoinedScans bounds the length of a statement.
const maxJoinedScans = 1024

// singly gives each step a statement.
func singly(steps []dal.Step) []selection {
	selects := make([]selection, len(steps))
	for i := range steps {
		selects[i] = steps[i : i+1]
	}
	return selects
}

// joinScans makes the fewest statements of steps. It is not for NDB, which would put such a
// statement to every data node.
func joinScans(steps []dal.Step) (selects []selection) {
	for len(steps) > 0 {
		n := 1
		for n < min(len(steps), maxJoinedScans) && mayJoin(steps[n-1], steps[n]) {
			n++
		}
		selects, steps = append(selects, steps[:n]), steps[n:]
	}
	return selects
}

func mayJoin(a, b dal.Step) bool {
	return startsPartition(a) && startsPartition(b) && a.Range.Prefix.Table() == b.Range.Prefix.Table() && a.Range.Prefix < b.Range.Prefix
}

func startsPartition(step dal.Step) bool {
	r := step.Range
	return len(step.Keys) == 0 && step.Lock == dal.Unlocked && len(r.Prefix) == dal.PartitionPrefixLen && r.After == "" && r.Limit > 0
}

func (s selection) limit() (sum int) {
	for _, scan := range s {
		sum += min(scan.Range.Limit, math.MaxInt-sum)
	}
	return sum
}

// dealer returns a function that adds entries, which come in key order, to the results of the scans.
func (s selection) dealer(results []dal.Result) func(dal.Entry) {
	i := 0
	return func(e dal.Entry) {
		for i < len(s)-1 && !strings.HasPrefix(string(e.Key), string(s[i].Range.Prefix)) {
			i++
		}
		results[i].Entries = append(results[i].Entries, e)
	}
}

// trim cuts each scan's result down to its own limit. It fails if one may have lost rows to those
// that were joined with it.
func trim(selects []selection, results []dal.Result) (ok bool) {
	for _, selected := range selects {
		rows, short := 0, false
		for i, step := range selected {
			entries := results[i].Entries
			if rows += len(entries); len(entries) > step.Range.Limit {
				results[i].Entries = entries[:step.Range.Limit]
			}
			short = short || len(entries) < step.Range.Limit
		}
		if short && rows == selected.limit() {
			return false
		}
		results = results[len(selected):]
	}
	return true
}
