package embedded

import (
	"math"
	"time"

	"github.com/cockroachdb/pebble/v2"

	"herdfs/dal"
)

// separation moves large values to blob files, where compactions pass them by. A blob
// file is rewritten only to win back the room of deleted rows.
var separation = pebble.ValueSeparationPolicy{
	Enabled:               true,
	MinimumSize:           2 << 10,
	MaxBlobReferenceDepth: 10,
	RewriteMinimumAge:     5 * time.Minute,
	TargetGarbageRatio:    0.2,
}

// separateTables gives each table files of its own, so that a compaction rewrites only the
// stretch of it that has changed. For most that is the end. Only bulk tables' values are separated.
func separateTables(opts *pebble.Options, layouts []*dal.Layout) {
	var bulk bulkTables
	for _, layout := range layouts {
		bulk[layout.ID] = layout.Class != dal.Metadata
	}
	opts.Experimental.EnableColumnarBlocks = func() bool { return true } // Separation needs them.
	opts.Experimental.ValueSeparationPolicy = func() pebble.ValueSeparationPolicy { return separation }
	opts.Experimental.SpanPolicyFunc = bulk.span
}

// bulkTables is by table ID.
type bulkTables [math.MaxUint8 + 1]bool

// span is a [pebble.SpanPolicyFunc]. A span is one table.
func (b *bulkTables) span(start []byte) (policy pebble.SpanPolicy, end []byte, _ error) {
	id := start[0]
	if !b[id] {
		policy.ValueStoragePolicy = pebble.ValueStorageLowReadLatency
	}
	if id < math.MaxUint8 {
		end = []byte{id + 1}
	}
	return policy, end, nil
}
