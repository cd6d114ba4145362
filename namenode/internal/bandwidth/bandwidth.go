// Package bandwidth carries an operator's limit on balancing to the datanodes. The
// orders wait in the store, since each datanode obeys only its owner.
package bandwidth

import (
	"context"
	"errors"

	"herdfs/dal"
	"herdfs/namenode/internal/owners"
	"herdfs/ndbschema"
)

// Order queues an order for each datanode that there is, to move blocks for a
// balancer at so many bytes a second. As in Apache, a bandwidth below 1 only withdraws
// the orders that are waiting.
func Order(ctx context.Context, runner *dal.Runner, bandwidth int64) error {
	var datanodes []int64
	for node, err := range ndbschema.Datanodes.All(ctx, runner) {
		if err != nil {
			return err
		}
		datanodes = append(datanodes, node.ID)
	}
	return runner.Update(ctx, func(tx *dal.Tx) error {
		waiting, err := ndbschema.BandwidthOrders.GetAll(tx, datanodes)
		for i, order := range waiting {
			if bandwidth > 0 {
				ndbschema.BandwidthOrders.Put(tx, &ndbschema.BandwidthOrder{Datanode: datanodes[i], Bandwidth: bandwidth})
			} else if order != nil {
				ndbschema.BandwidthOrders.Delete(tx, datanodes[i])
			}
		}
		return err
	})
}

// Take takes a datanode's order off the queue, for its owner to give. It
// returns 0 if there is none.
func Take(ctx context.Context, runner *dal.Runner, tenure owners.Tenure) (int64, error) {
	read := func(tx *dal.Tx) (int64, error) {
		order, err := ndbschema.BandwidthOrders.Get(tx, tenure.Datanode)
		if order == nil {
			return 0, err
		}
		return order.Bandwidth, nil
	}
	if bandwidth, err := dal.View(ctx, runner, read); bandwidth == 0 || err != nil {
		return 0, err
	}
	bandwidth, err := dal.Update(tenure.Fenced(ctx), runner, func(tx *dal.Tx) (int64, error) {
		bandwidth, err := read(tx)
		if bandwidth != 0 {
			ndbschema.BandwidthOrders.Delete(tx, tenure.Datanode)
		}
		return bandwidth, err
	})
	if errors.Is(err, owners.ErrDisowned) {
		return 0, nil
	}
	return bandwidth, err
}
