package reporting

import (
	"errors"
	"math/rand/v2"
	"time"

	"herdfs/hadooprpc"
)

const (
	firstPause = 20 * time.Millisecond
	// maxRedialPause is short because a failed connection costs a namenode nothing.
	maxRedialPause = time.Second
)

// A backoff spaces out the attempts of a run of failures.
type backoff struct {
	pause time.Duration
	// absent means that the last attempt got no answer.
	absent bool
}

// after returns how long to wait after err. The pause doubles, up to limit. It
// starts again when an absent namenode answers, which it does with an order to
// register if it has restarted.
func (b *backoff) after(err error, limit time.Duration) time.Duration {
	_, refused := errors.AsType[*hadooprpc.Error](err)
	absent := !refused && !errors.Is(err, errRegister) && !errors.Is(err, errLeaseVoid)
	if absent {
		limit = min(limit, maxRedialPause)
	} else if b.absent {
		b.pause = 0
	}
	b.pause, b.absent = max(firstPause, min(2*b.pause, limit)), absent
	return b.pause/2 + rand.N(b.pause/2)
}
