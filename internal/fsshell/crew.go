package fsshell

// A crew runs several jobs at once, and reports their errors in the order that they were given.
// A failure stops no other job. Its methods are for one goroutine, on which report is called.
type crew struct {
	slots    chan struct{}
	outcomes []chan error // not yet reported, oldest first
	report   func(error)
}

func newCrew(size int, report func(error)) *crew {
	return &crew{slots: make(chan struct{}, size), report: report}
}

// run starts job, once there is room for it.
func (c *crew) run(job func() error) {
	c.slots <- struct{}{}
	outcome := c.expect()
	go func() {
		defer func() { <-c.slots }()
		outcome <- job()
	}()
}

// fail gives an error of the caller's own its place among the jobs'. It ignores nil.
func (c *crew) fail(err error) {
	if err != nil {
		c.expect() <- err
	}
}

// expect takes the next place in the order, after reporting all that it can without a wait.
func (c *crew) expect() chan<- error {
	for len(c.outcomes) > 0 && len(c.outcomes[0]) > 0 {
		c.reportOldest()
	}
	outcome := make(chan error, 1)
	c.outcomes = append(c.outcomes, outcome)
	return outcome
}

// wait returns once every job has ended, and has been reported.
func (c *crew) wait() {
	for len(c.outcomes) > 0 {
		c.reportOldest()
	}
}

func (c *crew) reportOldest() {
	if err := <-c.outcomes[0]; err != nil {
		c.report(err)
	}
	c.outcomes = c.outcomes[1:]
}
