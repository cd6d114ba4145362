package panics_test

import (
	"errors"
	"fmt"
	"io"
	"strings"
	"testing"

	logtest "github.com/sirupsen/logrus/hooks/test"

	"herdfs/internal/panics"
)

func explode() { panic(io.EOF) }

func TestAPanicIsLoggedOnceWithItsOwnStack(t *testing.T) {
	for name, work := range map[string]func(){
		"here": explode,
		"two goroutines down": func() {
			var outer, inner panics.WaitGroup
			outer.Go(func() {
				inner.Go(explode)
				inner.Wait()
			})
			outer.Wait()
			t.Error("the waiter went on")
		},
	} {
		log, logs := logtest.NewNullLogger()
		err := panics.Contain(log, "a test", func() error { work(); return nil })
		panics.Log(log, "another", fmt.Errorf("wrapped: %w", err))
		if !panics.Is(err) || errors.Is(err, io.EOF) || strings.Contains(err.Error(), "goroutine") {
			t.Errorf("%s: got %v", name, err)
		}
		entry := logs.LastEntry()
		if len(logs.Entries) != 1 || entry.Message != "a test panicked" || entry.Data["panic"] != "EOF" || !strings.Contains(fmt.Sprint(entry.Data["stack"]), "explode") {
			t.Errorf("%s: logged %v", name, logs.Entries)
		}
	}
}

func TestAPanicStopsItsGroupAndOutranksErrors(t *testing.T) {
	group, ctx := panics.WithContext(t.Context())
	group.Go(func() error { <-ctx.Done(); return ctx.Err() })
	group.Go(func() error { explode(); return nil })
	if err := panics.Catch(func() error { _ = group.Wait(); return nil }); !panics.Is(err) {
		t.Errorf("got %v", err)
	}
}

func TestAGroupReturnsItsFirstError(t *testing.T) {
	caught := panics.Catch(func() error { explode(); return nil })
	group, ctx := panics.WithContext(t.Context())
	group.Go(func() error { <-ctx.Done(); return ctx.Err() })
	group.Go(func() error { return caught })
	if err := group.Wait(); !errors.Is(err, caught) {
		t.Errorf("got %v", err)
	}
}

func TestContainingCostsNoMemory(t *testing.T) {
	calls := 0
	if n := testing.AllocsPerRun(10, func() { panics.Survive(nil, "nothing", func() { calls++ }) }); n != 0 || calls == 0 {
		t.Errorf("%d calls made %v allocations each", calls, n)
	}
}
