package contents

import (
	"herdfs/dal"
	"herdfs/namenode/internal/ids"
	"herdfs/ndbschema"
)

// count adds a block to its stripe's tally, or with a sign of -1 takes it off. A namenode
// draws ids from a range of its own, so its new blocks have a stripe to themselves.
func count(tx *dal.Tx, b *ndbschema.Block, sign int64) error {
	stripe := ids.Blocks.RangeOf(b.ID) % ndbschema.ContentStripes
	row, err := ndbschema.ContentTallies.Get(tx, stripe)
	if err != nil {
		return err
	}
	write := ndbschema.ContentTallies.Put
	if row == nil {
		row, write = &ndbschema.ContentTally{Stripe: stripe}, ndbschema.ContentTallies.Insert
	}
	tally := row.Of(b.Tier)
	tally.Blocks += sign
	tally.Bytes += sign * b.Tier.Tally(b.Length).Bytes
	write(tx, row)
	return nil
}

// total sums the stripes.
func total(tx *dal.Tx) (sum ndbschema.ContentTally, _ error) {
	rows, err := ndbschema.ContentTallies.Browse(tx, nil, ndbschema.ContentStripes)
	for _, row := range rows {
		sum.Memory, sum.Disk = sum.Memory.Plus(row.Memory), sum.Disk.Plus(row.Disk)
	}
	return sum, err
}
