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

// The settings of a server's log.
const (
	KeyLevel  = "herdfs.log.level"
	KeyFormat = "herdfs.log.format"
)

const timeLayout = "2006-01-02T15:04:05.000Z07:00"

// New returns a logger that writes to w, normally standard error, the entries
// at or above level: debug, info, warn or error.
//
// An entry is always one line. Paths and user names come from clients, so
// whatever could end a line or steer a terminal is escaped.
func New(w io.Writer, level string) (*logrus.Logger, error) {
	log := logrus.New()
	log.SetOutput(w)
	log.SetFormatter(formatter{})
	if err := SetLevel(log, level); err != nil {
		return nil, err
	}
	return log, nil
}

// SetFormat has a logger from [New] write text or json.
func SetFormat(log *logrus.Logger, format string) error {
	switch strings.ToLower(format) {
	case "text":
		log.SetFormatter(formatter{})
	case "json":
		log.SetFormatter(jsonFormatter{})
	default:
		return fmt.Errorf("log format %q: want text or json", format)
	}
	return nil
}

// formatter writes logfmt: time, level, message, and then the fields by name.
// logrus's own leaves keys unescaped, and on a terminal messages too.
type formatter struct{}

func (formatter) Format(e *logrus.Entry) ([]byte, error) {
	line := e.Time.AppendFormat([]byte("time="), timeLayout)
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
