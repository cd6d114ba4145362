// Package fair decides when a server's calls begin, so that no user's flood starves another.
//
// A flood queues in two places that a server cannot reorder. If the processors are its
// limit, it waits among the sockets that Go has yet to poll and the goroutines that it has
// yet to run. If the store is, it waits in the store's batches. A fixed number of handlers
// would cure neither: calls that never block would not fill it, and a number small enough
// to matter would leave the batches empty. So a user's calls are held here on two counts.
//
//   - Rounds. A user may begin a few calls at once. The rest wait for a round, which comes
//     only after the sockets have been polled, and begins a few calls of the users who have
//     had least. So reading goes before running, and a light user's call is seen at once.
//     Handlers that block leave the processors idle, and rounds then follow without a pause.
//   - Windows. A user's running calls have a bounded weight, and that is all that another
//     user's call can find ahead of it in the store.
//
// A change waits for the store as well, and a file takes several. So a few may begin between
// rounds, at their users' expense, and the rounds give way to the threads that they wait for.
//
// A call's cost is in units of about a lookup.
package fair
