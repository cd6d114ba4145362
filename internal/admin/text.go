package admin

import (
	"cmp"
	"fmt"
	"strconv"
	"time"
)

var datanodeHeadings = []string{"DATANODE", "HOST", "ADDRESS"}

// row returns the datanode's cells, and then the others.
func (d Datanode) row(others ...string) []string {
	return append([]string{d.UUID, d.Host, d.Address}, others...)
}

// compare orders datanodes by host.
func (d Datanode) compare(other Datanode) int {
	return cmp.Or(cmp.Compare(d.Host, other.Host), cmp.Compare(d.Address, other.Address))
}

func number(n int64) string { return strconv.FormatInt(n, 10) }

// span gives a time in its two largest units, rounded down.
func span(d time.Duration) string {
	const day = 24 * time.Hour
	switch {
	case d >= day:
		return fmt.Sprintf("%dd%dh", d/day, d%day/time.Hour)
	case d >= time.Hour:
		return fmt.Sprintf("%dh%dm", d/time.Hour, d%time.Hour/time.Minute)
	}
	return d.Truncate(time.Second).String()
}

func orDash(cell string) string { return cmp.Or(cell, "-") }

// ifAny formats a number that may be nil.
func ifAny(n *int64, format func(int64) string) string {
	if n == nil {
		return "-"
	}
	return format(*n)
}
