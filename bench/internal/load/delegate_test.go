package load

import (
	"bufio"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"
	"time"
)

func TestOnlyWhatADelegateDidCountsAsDone(t *testing.T) {
	c := &Client{Conn: &Conn{name: "c"}, rng: rand.New(rand.NewPCG(1, 1)), homes: []string{"/d"}, files: []string{"/d/a", "/d/b"}}
	g := &Generator{clients: []*Client{c}}
	var orders strings.Builder
	d := Delegate{&orders, bufio.NewReader(strings.NewReader("ready\n90\n2\n50\n40\n"))}
	run, err := g.Delegate(d, "nn:1", single("rename", opRename), 2*time.Second/plannedRate)
	if err != nil {
		t.Fatal(err)
	}
	round, err := run()
	if err != nil || round.Elapsed != 90 || !slices.Equal(round.Latencies, []time.Duration{40, 50}) {
		t.Errorf("got %+v, %v", round, err)
	}
	if want := "nn:1 1 4000000\n3\nrename /d/a 0 /d/c-1\nrename /d/b 0 /d/c-2\nrename /d/c-1 0 /d/c-3\ngo\n"; orders.String() != want {
		t.Errorf("it was sent %q", orders.String())
	}
	if want := []string{"/d/c-1", "/d/c-2"}; !slices.Equal(c.files, want) {
		t.Errorf("the client has %q, want %q", c.files, want)
	}
}
