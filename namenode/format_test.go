package namenode

import (
	"errors"
	"sync"
	"sync/atomic"
	"testing"

	"herdfs/internal/storetest"
)

func TestOneOfSeveralFormatsWins(t *testing.T) {
	url, drop, err := storetest.Server(t).NewDatabase()
	must(t, err)
	t.Cleanup(func() { must(t, drop()) })
	var wins atomic.Int64
	var formats sync.WaitGroup
	for range 4 {
		formats.Go(func() {
			err := Format(t.Context(), Options{Log: quietLog(), Settings: map[string]string{"herdfs.store": url}})
			if err == nil {
				wins.Add(1)
			} else if !errors.Is(err, ErrFormatted) {
				t.Error(err)
			}
		})
	}
	if formats.Wait(); wins.Load() != 1 {
		t.Errorf("%d formats succeeded", wins.Load())
	}
}
