package logging

import (
	"fmt"
	"maps"
	"reflect"
	"slices"
	"strconv"
	"unicode/utf16"

	"github.com/sirupsen/logrus"
)

// IsJSON reports whether [SetFormat] has made a logger write JSON.
func IsJSON(log *logrus.Logger) bool { return log.Formatter == jsonFormatter{} }

// jsonFormatter writes an object to a line, with what [formatter] writes and in its order.
// logrus's own drops an entry whose field it cannot encode, and lets through characters that
// steer a terminal.
type jsonFormatter struct{}

func (jsonFormatter) Format(e *logrus.Entry) ([]byte, error) {
	line := e.Time.AppendFormat([]byte(`{"time":"`), timeLayout)
	line = appendString(fmt.Appendf(line, `","level":"%s","msg":`, e.Level), e.Message)
	for _, key := range slices.Sorted(maps.Keys(e.Data)) {
		name := key
		if key == "time" || key == "level" || key == "msg" {
			name = "fields." + key
		}
		line = append(appendString(append(line, ','), name), ':')
		// A named type, such as a duration, says more as text.
		switch v := reflect.ValueOf(e.Data[key]); {
		case v.IsValid() && v.Type().PkgPath() == "" && (v.CanInt() || v.CanUint() || v.Kind() == reflect.Bool):
			line = fmt.Append(line, e.Data[key])
		default:
			line = appendString(line, fmt.Sprint(e.Data[key]))
		}
	}
	return append(line, "}\n"...), nil
}

// appendString writes U+FFFD for each byte that is not UTF-8, which JSON has no way to hold.
func appendString(line []byte, s string) []byte {
	line = append(line, '"')
	for _, r := range s {
		switch {
		case r == '"' || r == '\\':
			line = append(line, '\\', byte(r))
		case strconv.IsGraphic(r):
			line = append(line, string(r)...)
		default:
			for _, unit := range utf16.AppendRune(nil, r) {
				line = fmt.Appendf(line, `\u%04x`, unit)
			}
		}
	}
	return append(line, '"')
}
