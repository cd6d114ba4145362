package vitals

import "herdfs/internal/fair"

// A Load is what clients have lately asked of one namenode.
type Load struct {
	Address string
	// Err is why it has not said. The rest is then empty.
	Err   error
	Usage []fair.Usage
	// Running and Waiting count the calls that it has now.
	Running, Waiting int64
}
