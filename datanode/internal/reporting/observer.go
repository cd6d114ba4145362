package reporting

import (
	"herdfs/datanode/internal/replicas"
	"herdfs/internal/hdfspb"
)

// observer queues what happens in a service's pool for its namenodes.
type observer struct{ *Service }

// Changed implements [replicas.Observer].
func (o observer) Changed(c replicas.Change) {
	o.accusations.withdraw(c.Replica.ID)
	for _, a := range o.allActors() {
		a.changes.add(c)
	}
}

// Damaged implements [replicas.Observer].
func (o observer) Damaged(d replicas.Damage) {
	if o.accusations.add(d) {
		if d.Holder == nil {
			o.damaged.Add(1)
		}
		if a := o.obeyed(); a != nil {
			a.changes.signal()
		}
	}
}

// VolumeFailed implements [replicas.Observer]. It is the heartbeat that has a namenode
// replace the volume's replicas.
func (o observer) VolumeFailed(cause error) {
	for _, a := range o.allActors() {
		a.notify(hdfspb.ErrorReportRequest_DISK_ERROR, cause.Error())
		a.hurry()
	}
}
