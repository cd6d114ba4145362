package blockserver

import "golang.org/x/sys/unix"

// moreFollows keeps a packet's head from going in a segment of its own.
const moreFollows = unix.MSG_MORE
