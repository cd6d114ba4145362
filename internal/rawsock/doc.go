// Package rawsock makes the reads and writes of a TCP connection cheaper.
package rawsock
