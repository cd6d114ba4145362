package storm

import (
	"bytes"
	"flag"
	"fmt"
	"os"
	"runtime/debug"
	"slices"
	"strings"
	"testing"
	"time"

	"herdfs/internal/bubble"
)

var (
	firstSeed = flag.Uint64("seed", 1, "the first storm's seed")
	seeds     = flag.Uint64("seeds", 8, "how many storms to run, with seeds in a row")
	soakFor   = flag.Duration("for", 0, "go on with further seeds until this long has passed, and judge memory and descriptors")
	without   = flag.String("without", "", "kinds of fault to leave out, separated by commas")
	keepLogs  = flag.Bool("keep-logs", false, "keep the logs of storms that pass, too")
	keepGoing = flag.Bool("keep-going", false, "do not stop at the first seed that fails")
)

// stuck is far longer than a storm takes. A goroutine that waits for a mutex stops the fake clock.
const stuck = 5 * time.Minute

func TestStorms(t *testing.T) {
	if *seeds == 0 && *soakFor <= 0 || *soakFor < 0 {
		t.Fatalf("-seeds %d -for %v: want at least one seed, and no time below 0", *seeds, *soakFor)
	}
	var total Tally
	var used []usage
	began, count := time.Now(), uint64(0)
	for ; (count < *seeds || time.Since(began) < *soakFor) && (*keepGoing || !t.Failed()); count++ {
		seed := *firstSeed + count
		plan, err := NewPlan(seed).Without(strings.FieldsFunc(*without, func(r rune) bool { return r == ',' })...)
		if err != nil {
			t.Fatal("-without:", err)
		}
		t.Run(fmt.Sprint("seed=", seed), func(t *testing.T) { total.Add(weather(t, plan)) })
		if *soakFor > 0 {
			used = append(used, measure(t))
		}
	}
	t.Logf("%d seeds from %d, in %v\n%v", count, *firstSeed, time.Since(began).Round(time.Second), &total)
	if *soakFor > 0 && !t.Failed() {
		judge(t, used)
	}
}

func TestLeavingFaultsOut(t *testing.T) {
	plan := NewPlan(1)
	if _, err := plan.Without("blakout"); err == nil || !strings.Contains(err.Error(), blackout) {
		t.Errorf("a misspelt kind gave %v, want the choices", err)
	}
	if _, err := plan.Without(kindsOf(false)...); err == nil {
		t.Error("a plan may have no fault")
	}
	if got, err := plan.Without(plan.Faults[0]); err != nil || !slices.Equal(got.Faults, plan.Faults[1:]) {
		t.Errorf("%v less the first gave %v, %v", plan.Faults, got.Faults, err)
	}
	plan.Faults = []string{blackout}
	if got, err := plan.Without(blackout); err != nil || len(got.Faults) == 0 || slices.Contains(got.Faults, blackout) {
		t.Errorf("a plan less its only kind gave %v, %v", got.Faults, err)
	}
}

// weather runs one storm. A failure names its seed and its log.
func weather(t *testing.T, plan Plan) (tally *Tally) {
	seed := plan.Seed
	watchdog := time.AfterFunc(stuck, func() {
		debug.SetTraceback("all")
		panic(fmt.Sprintf("seed %d has been running for %v", seed, stuck))
	})
	defer watchdog.Stop()
	bubble.Test(t, func(t *testing.T) {
		var log bytes.Buffer
		var err error
		if tally, err = Run(t.Context(), plan, &log); err != nil {
			t.Errorf("%v\nplan: %+v\nagain: make soak SEED=%d SEEDS=1", err, plan, seed)
		} else if tally.Operations() < LeastOperations || tally.Faults() < LeastFaults {
			t.Errorf("the storm was too mild:\n%v", tally)
		}
		if t.Failed() || *keepLogs {
			t.Log("log: ", keep(t, seed, log.Bytes()))
		}
	})
	return tally
}

// keep writes a log where it outlasts the test.
func keep(t *testing.T, seed uint64, log []byte) string {
	file, err := os.CreateTemp("", fmt.Sprintf("storm-%d-*.log", seed)) //nolint:usetesting // It is to be read afterwards.
	if err == nil {
		_, err = file.Write(log)
	}
	if err != nil || file.Close() != nil {
		t.Fatal("keeping the log: ", err)
	}
	return file.Name()
}
