package logging

import (
	"fmt"
	"strings"

	"github.com/sirupsen/logrus"
)

// loggerOf returns what is behind log, which shares it with all that were derived from it.
func loggerOf(log logrus.FieldLogger) *logrus.Logger { return log.WithFields(nil).Logger }

// LevelOf names the lowest level that log writes.
func LevelOf(log logrus.FieldLogger) string {
	level := loggerOf(log).GetLevel()
	if level == logrus.WarnLevel {
		return "warn"
	}
	return level.String()
}

// SetLevel changes that at once. Errors cannot be silenced.
func SetLevel(log logrus.FieldLogger, name string) error {
	level, err := logrus.ParseLevel(name)
	if strings.EqualFold(name, "all") { // as in Log4j
		level, err = logrus.TraceLevel, nil
	}
	if err != nil || level < logrus.ErrorLevel {
		return fmt.Errorf("log level %q: want debug, info, warn or error", name)
	}
	loggerOf(log).SetLevel(level)
	return nil
}
