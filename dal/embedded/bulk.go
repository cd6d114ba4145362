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

// separateBulk keeps bulk rows from adding to the cost of compacting metadata. Each bulk
// table gets files of its own, and only such a table's values are separated.
func separateBulk(opts *pebble.Options, layouts []*dal.Layout) {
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

// span is a [pebble.SpanPolicyFunc]. A span is one bulk table, or all the tables up to
// the next.
func (b *bulkTables) span(start []byte) (policy pebble.SpanPolicy, end []byte, _ error) {
	id := int(start[0])
	if !b[id] {
		policy.ValueStoragePolicy = pebble.ValueStorageLowReadLatency
	}
	for next := id + 1; next < len(b); next++ {
		if b[id] || b[next] {
			return policy, []byte{byte(next)}, nil
		}
	}
	return policy, nil, nil
}
