package config

import (
	"errors"
	"fmt"
	"math"
	"net"
	"strconv"
	"strings"
	"time"
)

var (
	errNotInteger = errors.New("want a whole number")
	errOverflow   = errors.New("too large")
	errNotAddress = errors.New("want host:port")
)

func parseBool(s string) (bool, error) {
	switch strings.ToLower(s) {
	case "true":
		return true, nil
	case "false":
		return false, nil
	}
	return false, errors.New("want true or false")
}

// parseInt reads decimal, or hexadecimal after "0x". As in Java, a leading zero
// does not mean octal.
func parseInt(s string) (int64, error) {
	base := 10
	if sign, digits, ok := strings.Cut(strings.ToLower(s), "0x"); ok && (sign == "" || sign == "-") {
		s, base = sign+digits, 16
	}
	n, err := strconv.ParseInt(s, base, 64)
	switch {
	case errors.Is(err, strconv.ErrRange):
		return 0, errOverflow
	case err != nil:
		return 0, errNotInteger
	}
	return n, nil
}

func parseFloat(s string) (float64, error) {
	n, err := strconv.ParseFloat(s, 64)
	if err != nil || math.IsNaN(n) || math.IsInf(n, 0) {
		return 0, errors.New("want a number such as 60 or 0.5")
	}
	return n, nil
}

// within limits what parse accepts to the range from lo to hi.
func within(lo, hi int64, parse func(string) (int64, error)) func(string) (int64, error) {
	return func(s string) (int64, error) {
		n, err := parse(s)
		switch {
		case err != nil:
			return 0, err
		case n < lo:
			return 0, fmt.Errorf("want at least %d", lo)
		case n > hi:
			return 0, fmt.Errorf("want at most %d", hi)
		}
		return n, nil
	}
}

// Hadoop reads "128m" for some keys and "128MB" for others. Both are binary.
var sizeUnits = map[string]int64{
	"": 1, "b": 1,
	"k": 1 << 10, "kb": 1 << 10, "kib": 1 << 10,
	"m": 1 << 20, "mb": 1 << 20, "mib": 1 << 20,
	"g": 1 << 30, "gb": 1 << 30, "gib": 1 << 30,
	"t": 1 << 40, "tb": 1 << 40, "tib": 1 << 40,
	"p": 1 << 50, "pb": 1 << 50, "pib": 1 << 50,
	"e": 1 << 60, "eb": 1 << 60, "eib": 1 << 60,
}

// ParseSize reads a number of bytes, which may have a binary suffix.
func ParseSize(s string) (int64, error) {
	n, suffix, err := splitSuffix(s)
	unit, known := sizeUnits[suffix]
	switch {
	case errors.Is(err, errOverflow):
		return 0, err
	case err != nil || !known:
		return 0, errors.New("want a whole number of bytes, with k, m, g, t, p or e if need be")
	}
	return scale(n, unit)
}

var timeUnits = map[string]time.Duration{
	"ns": time.Nanosecond, "us": time.Microsecond, "ms": time.Millisecond,
	"s": time.Second, "m": time.Minute, "h": time.Hour, "d": 24 * time.Hour,
}

// ParseDuration reads a time as Hadoop writes it, such as 30s or 7d.
func ParseDuration(s string, bareUnit time.Duration) (time.Duration, error) {
	n, suffix, err := splitSuffix(s)
	unit, known := timeUnits[suffix]
	switch {
	case errors.Is(err, errOverflow):
		return 0, err
	case err == nil && suffix == "":
		unit = bareUnit
	case err != nil || !known:
		return 0, errors.New("want a whole number, with ns, us, ms, s, m, h or d if need be")
	}
	n, err = scale(n, int64(unit))
	return time.Duration(n), err
}

// splitSuffix splits "30s" into 30 and "s". A hexadecimal number has no suffix.
func splitSuffix(s string) (n int64, suffix string, err error) {
	if n, err := parseInt(s); err == nil {
		return n, "", nil
	}
	s = strings.ToLower(s)
	number := strings.TrimRightFunc(s, func(c rune) bool { return 'a' <= c && c <= 'z' })
	n, err = parseInt(trim(number))
	return n, s[len(number):], err
}

func scale(n, unit int64) (int64, error) {
	if n > math.MaxInt64/unit || n < math.MinInt64/unit {
		return 0, errOverflow
	}
	return n * unit, nil
}

// parseAddr reads host:port, alone or, as Hadoop allows, inside a URL. The port
// may be left out if there is a defaultPort.
func parseAddr(s, defaultPort string) (string, error) {
	if _, rest, isURL := strings.Cut(s, "://"); isURL {
		s, _, _ = strings.Cut(rest, "/")
	}
	host, port, err := net.SplitHostPort(s)
	if err != nil && defaultPort != "" {
		host, port, err = net.SplitHostPort(s + ":" + defaultPort)
	}
	if err != nil || host == "" || strings.ContainsFunc(host, isBlank) || strings.ContainsAny(host, ",/@") {
		return "", errNotAddress
	}
	number, err := strconv.ParseUint(port, 10, 16)
	if err != nil {
		return "", errors.New("want a port from 0 to 65535")
	}
	return net.JoinHostPort(host, strconv.FormatUint(number, 10)), nil
}
