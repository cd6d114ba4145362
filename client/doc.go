// Package client reads and writes HerdFS, and Apache HDFS, from Go. Its API follows
// package os, and is that of github.com/colinmarc/hdfs/v2, so that a program moves over
// by changing an import:
//
//	import hdfs "herdfs/client"
//
//	c, err := hdfs.New("namenode:8020")
//	...
//	data, err := c.ReadFile("/etc/motd")
//
// Paths are absolute and separated by slashes. Symbolic links are listed, renamed and
// removed, but not followed.
//
// # Small files
//
// HerdFS keeps small files in its database. [Client.WriteFile], [Client.Put],
// [Client.CopyToRemote], [Client.Open] and [Client.ReadFile] move such a file in one call to
// a namenode, and [Client.Create] with [FileWriter.Close] in two. Where a namenode declines
// the bytes, or is Apache's, they go to datanodes, and nothing else differs.
//
// # Failures
//
// A call that loses its namenode goes to the next, and takes effect once. A read checks
// every byte against its checksum before handing it over, and turns to another replica if
// need be. A write outlives any datanodes of its pipeline but the last.
//
// An error about a path is an [*fs.PathError]. What it wraps is [fs.ErrNotExist],
// [fs.ErrExist], [fs.ErrPermission], [fs.ErrInvalid] or [syscall.ENOTEMPTY] if the namenode's
// answer means one of those, and an [Error] if it was another refusal. After a change has
// failed in any other way, it may or may not have been made.
package client
