package ndbschema

import "herdfs/dal"

// A BandwidthOrder limits the bytes a second that a datanode moves for a balancer.
type BandwidthOrder struct {
	Datanode  int64
	Bandwidth int64
}

// BandwidthOrders keeps each row until the datanode's owner gives the order.
var BandwidthOrders = dal.NewTable(dal.TableSpec[int64, BandwidthOrder]{
	ID:          27,
	Name:        "bandwidth_orders",
	SeldomFound: true,
	KeyOf:       func(o *BandwidthOrder) *int64 { return &o.Datanode },
	Key:         intKey("datanode_id"),
	Values:      func(o *BandwidthOrder, c *dal.Columns) { c.Int("bandwidth", &o.Bandwidth) },
})
