// Package logging makes the logger that HerdFS's commands hand to its servers.
package logging

import (
	"fmt"
	"io"
	"maps"
	"slices"
	"strconv"
	"strings"
	"unicode/utf8"

	"github.com/sirupsen/logrus"
)

// New returns a logger that writes to w, normally standard error, the entries
// at or above level: debug, info, warn or error.
//
// An entry is always one line. Paths and user names come from clients, so
// whatever could end a line or steer a terminal is escaped.
func New(w io.Writer, level string) (*logrus.Logger, error) {
	threshold, err := logrus.ParseLevel(level)
	if err != nil || threshold < logrus.ErrorLevel {
		return nil, fmt.Errorf("log level %q: want debug, info, warn or error", level)
	}
	log := logrus.New()
	log.SetOutput(w)
	log.SetLevel(threshold)
	log.SetFormatter(formatter{})
	return log, nil
}

// formatter writes logfmt: time, level, message, and then the fields by name.
// logrus's own leaves keys unescaped, and on a terminal messages too.
type formatter struct{}

func (formatter) Format(e *logrus.Entry) ([]byte, error) {
	line := e.Time.AppendFormat([]byte("time="), "2006-01-02T15:04:05.000Z07:00")
	line = fmt.Appendf(line, " level=%s msg=%s", e.Level, quote(e.Message))
	for _, key := range slices.Sorted(maps.Keys(e.Data)) {
		line = fmt.Appendf(line, " %s=%s", quote(key), quote(fmt.Sprint(e.Data[key])))
	}
	return append(line, '\n'), nil
}

// quote returns s as one logfmt token.
func quote(s string) string {
	if s == "" || strings.ContainsAny(s, ` ="\`) || Escape(s) != s {
		return strconv.Quote(s)
	}
	return s
}

// Escape returns s with each character that is not graphic, and each byte that
// is not UTF-8, written as in a Go string. The result is safe to show on one
// line of a terminal.
func Escape(s string) string {
	var b strings.Builder
	for len(s) > 0 {
		r, size := utf8.DecodeRuneInString(s)
		if strconv.IsGraphic(r) && (r != utf8.RuneError || size > 1) {
			b.WriteString(s[:size])
		} else {
			quoted := strconv.Quote(s[:size])
			b.WriteString(quoted[1 : len(quoted)-1])
		}
		s = s[size:]
	}
	return b.String()
}
