// Package ipcpb holds the protobuf messages that frame Hadoop IPC calls. They
// follow the conventions of package hdfspb.
package ipcpb
