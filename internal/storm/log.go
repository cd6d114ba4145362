package storm

import (
	"fmt"
	"io"

	"github.com/sirupsen/logrus"
)

func (s *storm) newLog(out io.Writer) *logrus.Logger {
	log := logrus.New()
	log.SetOutput(out)
	log.SetFormatter(&logrus.TextFormatter{DisableColors: true, DisableQuote: true, TimestampFormat: "15:04:05.000000"})
	log.AddHook(panicWatch{s})
	return log
}

// A panicWatch fails a storm for a panic that a server has survived.
type panicWatch struct{ storm *storm }

func (panicWatch) Levels() []logrus.Level { return []logrus.Level{logrus.ErrorLevel} }

func (w panicWatch) Fire(entry *logrus.Entry) error {
	if value, panicked := entry.Data["panic"]; panicked {
		w.storm.report(fmt.Errorf("%s: %v\n%v", entry.Message, value, entry.Data["stack"]))
	}
	return nil
}
