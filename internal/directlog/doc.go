// Package directlog makes the syncs of a write-ahead log cheaper.
//
// A goroutine that waits in fdatasync holds a thread, and Go's scheduler pays for that at every
// sync: it wakes its monitor, takes the processor away and starts another thread on it. At
// thousands of syncs a second that costs more than the syncs do. Here a sync is one asynchronous
// write around the page cache, which ends when the bytes are durable, and the goroutine waits
// for it as it would for a socket. But a thread that waits hears of the end a little sooner, so a
// log that has one caller at a time does hold a thread.
package directlog
