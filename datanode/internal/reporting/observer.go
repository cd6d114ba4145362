package reporting

import "herdfs/datanode/internal/replicas"

// observer queues what happens in a service's pool for its namenodes.
type observer struct{ *Service }

// Changed implements [replicas.Observer].
func (o observer) Changed(c replicas.Change) {
	o.accusations.withdraw(c.Replica.ID)
	for _, a := range o.actors {
		a.changes.add(c)
	}
}

// Damaged implements [replicas.Observer].
func (o observer) Damaged(d replicas.Damage) {
	if o.accusations.add(d) {
		if a := o.obeyed(); a != nil {
			a.changes.signal()
		}
	}
}
