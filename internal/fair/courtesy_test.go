package fair

import (
	"testing"
	"time"

	"herdfs/internal/bubble"
)

func TestCourtesyIsRationed(t *testing.T) {
	const round, span = time.Millisecond, 3 * time.Second
	for name, c := range map[string]struct{ taken, least, most time.Duration }{
		"a brief thread gets every turn": {round / 4, span / 5, span / 5},
		"a busy one gets its share":      {4 * round, span / courtesyShare, span/courtesyShare + 2*maxCourtesy},
	} {
		t.Run(name, func(t *testing.T) {
			bubble.Test(t, func(t *testing.T) {
				var given time.Duration
				polite := courtesy{yield: func() {
					time.Sleep(c.taken)
					given += c.taken
				}}
				for start := time.Now(); time.Since(start) < span; time.Sleep(round) {
					polite.giveWay()
				}
				if given < c.least || given > c.most {
					t.Errorf("%v of %v was given away, want from %v to %v", given, span, c.least, c.most)
				}
			})
		})
	}
}
