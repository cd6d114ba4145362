package console

import (
	"fmt"
	"html/template"
	"strconv"
	"strings"
	"time"
	"unicode/utf8"

	"herdfs/internal/logging"
	"herdfs/internal/text"
)

// formats are the functions of templates. None returns markup.
var formats = template.FuncMap{
	"size": text.Size, "count": count, "some": some, "percent": percent, "share": share,
	"span": span, "date": date, "escape": logging.Escape, "pieces": pieces, "meter": meter,
	"minus": func(a, b int64) int64 { return a - b },
	"int64": func(n int) int64 { return int64(n) },
}

// count returns "1,234,567".
func count(n int64) string {
	digits := strconv.FormatInt(n, 10)
	for i := len(digits) - 3; i > 0 && digits[i-1] != '-'; i -= 3 {
		digits = digits[:i] + "," + digits[i:]
	}
	return digits
}

// some returns "1 block" or "1,234 blocks".
func some(n int64, noun string) string {
	switch {
	case n == 1:
	case strings.HasSuffix(noun, "y"):
		noun = strings.TrimSuffix(noun, "y") + "ies"
	default:
		noun += "s"
	}
	return count(n) + " " + noun
}

// percent is from 0 to 100.
func percent(part, whole int64) float64 {
	if whole <= 0 {
		return 0
	}
	return min(max(100*float64(part)/float64(whole), 0), 100)
}

// share never rounds some to none, or most to all.
func share(part, whole int64) string {
	switch p := percent(part, whole); {
	case p > 0 && p < 1:
		return "<1%"
	case p > 99 && p < 100:
		return ">99%"
	default:
		return fmt.Sprintf("%.0f%%", p)
	}
}

// span gives a time in one unit, rounded down.
func span(d time.Duration) string {
	const day = 24 * time.Hour
	switch {
	case d >= 2*day:
		return fmt.Sprintf("%d days", d/day)
	case d >= 2*time.Hour:
		return fmt.Sprintf("%d h", d/time.Hour)
	case d >= 2*time.Minute:
		return fmt.Sprintf("%d min", d/time.Minute)
	default:
		return fmt.Sprintf("%d s", max(d, 0)/time.Second)
	}
}

func date(t time.Time) string { return t.UTC().Format(time.DateTime) }

// A piece is a run of a name's characters.
type piece struct {
	Text string
	// Escaped means that Text stands for characters that would be unseen, or would change how
	// their neighbours look.
	Escaped bool
}

func pieces(name string) (all []piece) {
	plain := 0
	for i := 0; i < len(name); {
		_, size := utf8.DecodeRuneInString(name[i:])
		if shown := logging.Escape(name[i : i+size]); shown != name[i:i+size] {
			all, plain = append(all, piece{Text: name[plain:i]}, piece{shown, true}), i+size
		}
		i += size
	}
	return append(all, piece{Text: name[plain:]})
}
