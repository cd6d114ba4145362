package dal

import "context"

// An Ingester is a [Store] that takes many rows faster in key order than by transactions.
type Ingester interface {
	// Ingest begins an ingestion. There is one at a time.
	Ingest() (Ingestion, error)
}

// An Ingestion is a run of rows on its way into a store. It takes no row locks, so it is for
// a store that nobody else is using. It must end in Commit or Abandon.
type Ingestion interface {
	// Add sets a row, whose key is above all those added before.
	Add(Entry) error
	// Commit returns once all the rows show. If it fails, any of them may.
	Commit(ctx context.Context) error
	// Abandon ends the ingestion. It does nothing if that has ended.
	Abandon()
}
