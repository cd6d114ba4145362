package logging

import (
	"fmt"
	"strings"

	"github.com/sirupsen/logrus"
)

// loggerOf returns what is behind log, which shares it with all that were derived from it.
func loggerOf(log logrus.FieldLogger) *logrus.Logger { return log.WithFields(nil).Logger }

// LevelOf names the lowest level that log writes.
func LevelOf(log logrus.FieldLogger) string { return nameOf(loggerOf(log).GetLevel()) }

// SetLevel changes that at once.
func SetLevel(log logrus.FieldLogger, name string) error {
	level, err := parseLevel(name)
	if err == nil {
		loggerOf(log).SetLevel(level)
	}
	return err
}

// LevelName returns what [LevelOf] gives once [SetLevel] has been given name.
func LevelName(name string) (string, error) {
	level, err := parseLevel(name)
	if err != nil {
		return "", err
	}
	return nameOf(level), nil
}

// parseLevel lets no errors be silenced.
func parseLevel(name string) (logrus.Level, error) {
	if strings.EqualFold(name, "all") { // as in Log4j
		return logrus.TraceLevel, nil
	}
	level, err := logrus.ParseLevel(name)
	if err != nil || level < logrus.ErrorLevel {
		return 0, fmt.Errorf("log level %q: want debug, info, warn or error", name)
	}
	return level, nil
}

func nameOf(level logrus.Level) string {
	if level == logrus.WarnLevel {
		return "warn"
	}
	return level.String()
}
