// Package dal is the data access layer: the [Store] interface that back ends
// implement, typed [Table]s above it, and the [Runner] that turns many small
// operations into few statements.
//
// An operation is a plain function of a [Tx], run by [View] or [Update]. It
// declares no locks, and may be run several times, on rows that are out of date
// until the last run. So it must have no effect but on the Tx, and must not
// wait for another operation.
//
// # Reads
//
// [View] takes no locks. It serves ancestors (see [TableSpec.IsAncestor]) from
// cached hints, and fetches other rows together with whatever other operations
// are waiting for. Each fetch ends by reading again all that the operation had
// been given before. If any of that has changed the operation starts over, and
// in the end runs under shared locks. On an [AtomicStore] a few stamps, which
// change with any ancestor, are read in place of most ancestors.
//
// # Writes
//
// [Update] runs a batch of operations in one transaction:
//
//  1. Each runs against hints and unlocked reads, to learn its footprint.
//  2. The union is locked, each row once in its strongest mode: ancestors, then
//     guards, then the rest.
//  3. The operations run again, in order, on the locked rows. One that fails
//     leaves no writes. One that strays from what is locked waits for a later
//     batch.
//  4. All writes commit together, and only then does anyone get an answer.
//
// A batch is whatever queued while the last one ran, so a lone operation waits
// for nothing. On a [LocalStore] the first two steps are not needed.
//
// # Moments
//
// [Runner.OpenMoment] reads the whole store as of one moment, while updates go on.
//
// # A full store
//
// An operation that can wait for room asks [Runner.Room]. The others, deletes above
// all, draw on a reserve that [Runner.Replenish] keeps.
//
// # Users' data
//
// Tables of a bulk [Class] give way to metadata. Their rows are never hints, are read
// in trips of their own, and fill a batch by their bytes. An operation that adds some
// asks [Runner.BulkRoom] first.
package dal
