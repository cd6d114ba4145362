package repair

import (
	"context"
	"slices"

	"herdfs/dal"
	"herdfs/ndbschema"
)

const (
	// An offer for a block that has been deleted stays until its turn comes. One heartbeat
	// clears away up to so many pages of them.
	obsoletePages = 8
	obsoletePage  = 512
)

// FindSources notes which of this namenode's datanodes have offers, so that other
// heartbeats need not look.
func (c *Crew) FindSources(ctx context.Context) error {
	var pages []dal.Page[ndbschema.CopyOffer]
	for _, n := range c.Nodes.Roster().Nodes {
		if c.Owns(n.ID) {
			pages = append(pages, dal.Page[ndbschema.CopyOffer]{Partition: n.ID, Limit: 1})
		}
	}
	firsts, err := dal.View(ctx, c.Runner, func(tx *dal.Tx) ([][]ndbschema.CopyOffer, error) {
		if some, err := ndbschema.CopyOffers.Browse(tx, nil, 1); len(some) == 0 {
			return nil, err
		}
		return ndbschema.CopyOffers.ScanAll(tx, pages)
	})
	if err != nil {
		return err
	}
	var sources []int64
	for _, offer := range slices.Concat(firsts...) {
		sources = append(sources, offer.Datanode)
	}
	c.sources.Store(&sources)
	return nil
}

// firstOffers returns up to limit of a datanode's most urgent offers that still stand.
func (c *Crew) firstOffers(ctx context.Context, datanode int64, limit int) (offers []ndbschema.CopyOffer, err error) {
	for size, round := limit, 0; round <= obsoletePages; size, round = obsoletePage, round+1 {
		var obsolete []ndbschema.CopyOffer
		offers, err = dal.View(ctx, c.Runner, func(tx *dal.Tx) (standing []ndbschema.CopyOffer, _ error) {
			found, err := ndbschema.CopyOffers.Scan(tx, dal.Page[ndbschema.CopyOffer]{Partition: datanode, Limit: size})
			if err == nil {
				standing, obsolete, err = sift(tx, found)
			}
			return standing, err
		})
		if err == nil && len(obsolete) > 0 {
			err = c.Runner.Update(ctx, func(tx *dal.Tx) error {
				_, obsolete, err := sift(tx, obsolete)
				for _, offer := range obsolete {
					ndbschema.CopyOffers.Delete(tx, offer)
				}
				return err
			})
		}
		if err != nil || len(offers) >= limit || len(offers)+len(obsolete) < size {
			break
		}
	}
	return offers[:min(limit, len(offers))], err
}

// sift tells the offers that a repair stands behind from the rest.
func sift(tx *dal.Tx, offers []ndbschema.CopyOffer) (standing, obsolete []ndbschema.CopyOffer, _ error) {
	ids := make([]int64, len(offers))
	for i, offer := range offers {
		ids[i] = offer.BlockID
	}
	repairs, err := ndbschema.Repairs.GetAll(tx, ids)
	for i, repair := range repairs {
		if repair != nil && repair.Offered && repair.Trouble == offers[i].Trouble {
			standing = append(standing, offers[i])
		} else {
			obsolete = append(obsolete, offers[i])
		}
	}
	return standing, obsolete, err
}
