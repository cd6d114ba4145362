package storm

import (
	"fmt"
	"regexp"
	"runtime"
	"slices"
	"strings"
	"testing/synctest"
	"time"
)

// lingering is how long a goroutine may outlast the Close of what started it.
const lingering = time.Second

var bubbleOf = regexp.MustCompile(`synctest bubble \d+\b`)

// leakedGoroutines returns the stacks of the bubble's goroutines, but for the test's own.
func leakedGoroutines() error {
	time.Sleep(lingering)
	synctest.Wait()
	dump := make([]byte, 1<<20)
	stacks := strings.Split(string(dump[:runtime.Stack(dump, true)]), "\n\n")
	bubble := bubbleOf.FindString(stacks[0]) // The caller's comes first.
	leaked := slices.DeleteFunc(stacks[1:], func(stack string) bool {
		return bubbleOf.FindString(stack) != bubble || strings.Contains(stack, "synctest.Run(") || strings.Contains(stack, ".testingSynctestTest(")
	})
	if len(leaked) > 0 {
		return fmt.Errorf("%d goroutines have leaked:\n\n%s", len(leaked), strings.Join(leaked, "\n\n"))
	}
	return nil
}
