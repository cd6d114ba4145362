package main

import (
	"strings"
	"testing"
)

func TestOnlyTheTargetsAreJudged(t *testing.T) {
	opts, err := parseFlags(nil)
	if err != nil {
		t.Fatal(err)
	}
	r := results{}
	add := func(system, client string, kb int, op operation, rates ...float64) {
		for _, rate := range rates {
			c := cell{system, series{client, kb}, op}
			r[c] = append(r[c], measurement{rate: rate, namenode: 1 / rate})
		}
	}
	add(apache, goClient, 4, write, 90, 100, 500)
	add(embedded, goClient, 4, write, 1, 1000, 1001)
	add(mysql, goClient, 4, write, 1)
	add(apache, goClient, 1, read, 100)
	add(embedded, goClient, 1, read, 1)
	add(embedded, javaClient, 4, read, 1) // with nothing to be judged against
	if text, missed := r.report(opts); missed != nil || !strings.Contains(text, "10: met") {
		t.Errorf("missed %v, in\n%s", missed, text)
	}

	add(apache, javaClient, 4, write, 100)
	r[cell{apache, series{javaClient, 4}, write}][0].compilers = 0.2
	add(embedded, javaClient, 4, write, 79)
	text, missed := r.report(opts)
	if missed == nil || !strings.Contains(missed.Error(), "java client writes 0.790 times") || !strings.Contains(text, "0.8: MISSED") {
		t.Errorf("missed %v, in\n%s", missed, text)
	}
	if !strings.Contains(text, "still compiling") {
		t.Errorf("no word of a cold JVM in\n%s", text)
	}
}
