package admin

import (
	"fmt"
	"strconv"
	"strings"
	"text/tabwriter"
	"time"

	"herdfs/internal/logging"
)

// table lines up rows under headings. Datanodes choose their own names, so cells are escaped.
func table(headings []string, rows [][]string) string {
	var text strings.Builder
	w := tabwriter.NewWriter(&text, 0, 0, 2, ' ', 0)
	for _, row := range append([][]string{headings}, rows...) {
		cells := make([]string, len(row))
		for i, cell := range row {
			cells[i] = logging.Escape(cell)
		}
		_, _ = fmt.Fprintln(w, strings.Join(cells, "\t")) // A Builder never fails.
	}
	_ = w.Flush()
	return text.String()
}

var datanodeHeadings = []string{"DATANODE", "HOST", "ADDRESS"}

// row returns the datanode's cells, and then the others.
func (d Datanode) row(others ...string) []string {
	return append([]string{d.UUID, d.Host, d.Address}, others...)
}

func number(n int64) string { return strconv.FormatInt(n, 10) }

// count returns "1 replica" or "2 replicas".
func count(n int64, noun string) string {
	if n != 1 {
		noun += "s"
	}
	return number(n) + " " + noun
}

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
