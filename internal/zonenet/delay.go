package zonenet

import "time"

// maxDelayed bounds the packets in flight. Beyond it they wait in their hosts' devices.
const maxDelayed = 4096

// A delayLine holds packets until they are due, and keeps them in order.
type delayLine struct {
	queue         chan delayed
	alarm         *alarm
	stop, stopped chan struct{}
}

type delayed struct {
	crossing
	due time.Time
}

func startDelayLine(deliver func(crossing)) (*delayLine, error) {
	alarm, err := newAlarm()
	if err != nil {
		return nil, err
	}
	l := &delayLine{queue: make(chan delayed, maxDelayed), alarm: alarm, stop: make(chan struct{}), stopped: make(chan struct{})}
	go l.run(deliver)
	return l, nil
}

func (l *delayLine) run(deliver func(crossing)) {
	defer close(l.stopped)
	for {
		select {
		case <-l.stop:
			return
		case d := <-l.queue:
			if wait := time.Until(d.due); wait > 0 && l.alarm.sleep(wait) != nil {
				return
			}
			deliver(d.crossing)
		}
	}
}

func (l *delayLine) add(c crossing, due time.Time) {
	select {
	case l.queue <- delayed{c, due}:
	case <-l.stopped:
	}
}

// close drops the packets in flight.
func (l *delayLine) close() error {
	close(l.stop)
	err := l.alarm.Close()
	<-l.stopped
	return err
}
