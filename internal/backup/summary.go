package backup

import (
	"fmt"
	"strconv"
	"time"

	"herdfs/internal/text"
)

// A Summary is what a backup holds.
type Summary struct {
	Header
	Tables []Count `json:"tables"`
	// Bytes and SHA256 are of the whole file.
	Bytes  int64  `json:"bytes"`
	SHA256 string `json:"sha256"`
}

// A Count is of one table's rows.
type Count struct {
	Table string `json:"table"`
	Rows  int64  `json:"rows"`
}

func (s *Summary) String() string {
	var rows int64
	for _, count := range s.Tables {
		rows += count.Rows
	}
	return fmt.Sprintf("cluster  %s, pool %s\ntaken    %s by HerdFS %s, schema version %d\nholds    %s of %s, in %s\nsha256   %s\n",
		printable(s.ClusterID), printable(s.PoolID), s.TakenAt.UTC().Format(time.RFC3339), printable(s.Release), s.SchemaVersion,
		text.Count(rows, "row"), text.Count(len(s.Tables), "table"), text.Count(s.Bytes, "byte"), s.SHA256)
}

func printable(s string) string {
	quoted := strconv.Quote(s)
	return quoted[1 : len(quoted)-1]
}
