package measure

import (
	"context"
	"fmt"
	"time"
)

const (
	pollInterval = 25 * time.Millisecond
	patience     = 2 * time.Minute
)

// Await polls until nothing is lacking. If that never happens, its error says what was.
func Await(ctx context.Context, poll func() (lacking string, _ error)) error {
	for start := time.Now(); ; time.Sleep(pollInterval) {
		lacking, err := poll()
		switch {
		case err != nil || lacking == "":
			return err
		case ctx.Err() != nil:
			return ctx.Err()
		case time.Since(start) > patience:
			return fmt.Errorf("after %v, %s", patience, lacking)
		}
	}
}
