package jmx

import (
	"bytes"
	"encoding/json"
	"strconv"
	"strings"
	"time"

	"herdfs/internal/meter"
)

// A Float is written as Java writes one, with a point even if it is whole.
type Float float32

// MarshalJSON implements [json.Marshaler].
func (f Float) MarshalJSON() ([]byte, error) { return []byte(f.String()), nil }

func (f Float) String() string {
	text := strconv.FormatFloat(float64(f), 'f', -1, 32)
	if !strings.Contains(text, ".") {
		text += ".0"
	}
	return text
}

// Percent is 0 for a part of nothing.
func Percent(part, whole int64) Float {
	if whole <= 0 {
		return 0
	}
	return Float(100 * float64(part) / float64(whole))
}

// PercentUsed is 100 where there is no capacity, as in Hadoop, so that alerts on space fire.
func PercentUsed(used, capacity int64) Float {
	if capacity <= 0 {
		return 100
	}
	return Percent(used, capacity)
}

// AvgTime returns the recent average of some durations, in milliseconds.
func AvgTime(means *meter.Means, name string, durations meter.Reading) Float {
	return Float(means.Of(name, durations) / float64(time.Millisecond))
}

// Text is a value that is written as a string which holds its JSON.
type Text[T any] struct{ Value T }

// AsText returns a value's [Text].
func AsText[T any](value T) Text[T] { return Text[T]{value} }

// MarshalJSON implements [json.Marshaler].
func (t Text[T]) MarshalJSON() ([]byte, error) {
	inner, err := json.Marshal(t.Value)
	if err != nil {
		return nil, err
	}
	return json.Marshal(string(inner))
}

// A Null is an attribute that has no value.
type Null *struct{}

// An Entry is one of a Java map.
type Entry[V any] struct {
	Key   string `json:"key"`
	Value V      `json:"value"`
}

// layOut spaces compact JSON as Hadoop's servlet does, since scripts grep for the likes of
// `"State" : "active"`.
func layOut(compact []byte) []byte {
	var out bytes.Buffer
	var within []byte // the brackets that are open
	newLine := func() { out.WriteString("\n" + strings.Repeat("  ", bytes.Count(within, []byte("{")))) }
	for i := 0; i < len(compact); i++ {
		switch c := compact[i]; c {
		case '"':
			start := i
			for i++; compact[i] != '"'; i++ {
				if compact[i] == '\\' {
					i++
				}
			}
			out.Write(compact[start : i+1])
		case ':':
			out.WriteString(" : ")
		case '{', '[', ',':
			if c != ',' {
				within = append(within, c)
			}
			switch out.WriteByte(c); {
			case compact[i+1] == '}', compact[i+1] == ']':
			case within[len(within)-1] == '{':
				newLine()
			default:
				out.WriteByte(' ')
			}
		case '}', ']':
			if within = within[:len(within)-1]; c == '}' && compact[i-1] != '{' {
				newLine()
			} else {
				out.WriteByte(' ')
			}
			out.WriteByte(c)
		default:
			out.WriteByte(c)
		}
	}
	return out.Bytes()
}
