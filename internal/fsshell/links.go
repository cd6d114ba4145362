package fsshell

import (
	"errors"
	"io/fs"

	"herdfs/client"
)

// The shell lists, moves and removes a cluster's symbolic links, and follows none.

// unresolvedClass is thrown for a path that leads through a link. Its message is where to.
const unresolvedClass = "org.apache.hadoop.hdfs.protocol.UnresolvedPathException"

// leadsTo returns the path that err tells the client to try next, if any.
func leadsTo(err error) (target string, ok bool) {
	if remote, ok := errors.AsType[client.Error](err); ok && remote.Exception() == unresolvedClass {
		return firstLine(remote.Message()), true
	}
	return "", false
}

func isLink(info fs.FileInfo) bool { return info.Mode()&fs.ModeSymlink != 0 }
