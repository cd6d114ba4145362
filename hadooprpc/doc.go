// Package hadooprpc is a server and a client for Hadoop IPC version 9, the
// remote procedure calls that Hadoop's daemons and clients exchange.
//
// A connection opens with a preamble and a context that names the user. After
// that, both sides send frames: a 32-bit length, then protobuf messages that
// are each preceded by a varint length. Many calls may be in flight on one
// connection, and replies come in any order.
//
// Only SIMPLE authentication is offered: the server believes the user name that
// a client gives.
package hadooprpc
