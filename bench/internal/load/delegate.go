package load

import (
	"bufio"
	"errors"
	"fmt"
	"io"
	"slices"
	"time"
)

// plannedRate is more operations a second than a delegate's thread gets through.
const plannedRate = 500

var opNames = [opCount]string{
	opLocate: "locate", opStatFile: "stat", opStatDir: "stat", opListDir: "list", opListFile: "listFile", opCreate: "create",
	opMkdir: "mkdir", opRename: "rename", opDelete: "delete", opChmod: "chmod", opChown: "chown", opSetReplication: "replicate",
}

// A Delegate is another program that acts for the clients, with a thread for each.
//
// It is sent a line "ADDR THREADS NANOS", and for each thread a count and so many lines
// "OP PATH NUMBER TEXT". It says "ready", and is told "go". The threads then work through
// their lines until the time is up or one runs out. The answer is the time that they took,
// and for each a count and so many latencies, all in nanoseconds and a line apiece.
type Delegate struct {
	Orders  io.Writer
	Answers *bufio.Reader
}

// Delegate hands a round of w over to d. The function that it returns runs the round.
func (g *Generator) Delegate(d Delegate, addr string, w Workload, length time.Duration) (run func() (Round, error), _ error) {
	plans := make([][]action, len(g.clients))
	orders := fmt.Appendln(nil, addr, len(plans), length.Nanoseconds())
	for i, c := range g.clients {
		plans[i] = c.planAhead(w, 1+int(plannedRate*length.Seconds()))
		orders = fmt.Appendln(orders, len(plans[i]))
		for _, a := range plans[i] {
			orders = fmt.Appendln(orders, opNames[a.op], a.path, a.number, a.text)
		}
	}
	if _, err := d.Orders.Write(orders); err != nil {
		return nil, fmt.Errorf("the delegate has ended: %w", err)
	}
	if _, err := fmt.Fscanf(d.Answers, "ready\n"); err != nil {
		return nil, fmt.Errorf("the delegate is not ready: %w", err)
	}
	return func() (round Round, err error) {
		if _, err = fmt.Fprintln(d.Orders, "go"); err == nil {
			round, err = g.collect(d.Answers, plans)
		}
		if err != nil {
			return round, fmt.Errorf("the delegate has failed: %w", err)
		}
		return round, nil
	}, nil
}

// planAhead returns up to count operations of w, and does not yet take them as done.
func (c *Client) planAhead(w Workload, count int) (plan []action) {
	defer func(files, dirs []string) { c.files, c.dirs = files, dirs }(slices.Clone(c.files), slices.Clone(c.dirs))
	for range count {
		a, err := c.plan(w.pick(c.rng))
		if err != nil {
			break
		}
		c.note(a)
		plan = append(plan, a)
	}
	return plan
}

func (g *Generator) collect(answers io.Reader, plans [][]action) (round Round, _ error) {
	if _, err := fmt.Fscanln(answers, &round.Elapsed); err != nil {
		return round, err
	}
	for i, c := range g.clients {
		var done int
		if _, err := fmt.Fscanln(answers, &done); err != nil {
			return round, err
		}
		for _, a := range plans[i][:done] {
			var latency time.Duration
			if _, err := fmt.Fscanln(answers, &latency); err != nil {
				return round, err
			}
			c.note(a)
			round.Latencies = append(round.Latencies, latency)
		}
	}
	if slices.Sort(round.Latencies); len(round.Latencies) == 0 {
		return round, errors.New("it did nothing")
	}
	return round, nil
}
