package simstore_test

import (
	"fmt"
	"strings"
	"testing"
	"time"

	"herdfs/dal"
	"herdfs/internal/bubble"
	"herdfs/internal/simstore"
	"herdfs/ndbschema"
)

// It takes several bubbles, and enough rows for flushes, since Pebble pools objects that
// could carry one bubble's state into the next.
func TestAnEmbeddedStoreKeepsWhatItCommittedBeforeACrash(t *testing.T) {
	key := func(life, n int) dal.Key {
		return ndbschema.Current().Layouts[0].Prefix() + dal.Key(fmt.Sprint(life, " ", n))
	}
	for seed := range uint64(4) {
		bubble.Test(t, func(t *testing.T) {
			disk := simstore.NewEmbedded(seed)
			for life, crash := range []func(){disk.Kill, disk.CutPower, disk.CutPower, disk.Kill} {
				store, err := disk.Open()
				check(t, err)
				for earlier := range life {
					want(t, look(t, store, key(earlier, 19))+" "+look(t, store, key(earlier, 20)), "found missing")
				}
				for n := range 21 {
					if n == 20 {
						crash()
					}
					check(t, commit(t, store, []dal.Write{{Action: dal.Insert, Key: key(life, n), Row: dal.Row(strings.Repeat("x", 20<<10))}}))
					time.Sleep(time.Minute)
				}
				check(t, store.Close())
			}
		})
	}
}
