// Package javaregexp reads the regular expressions in Hadoop's settings, which are Java's.
package javaregexp

import (
	"fmt"
	"regexp"
	"strings"
)

var posixClass = regexp.MustCompile(`^\\p\{(Lower|Upper|ASCII|Alpha|Digit|Alnum|Punct|Graph|Print|Blank|Cntrl|XDigit|Space)\}`)

// union matches a class that consists of plain classes, as in [[a-z][0-9_-]].
var union = regexp.MustCompile(`^\[(\[[^\[\]\\^&:]+\])+\]`)

// Compile compiles one of Java's regular expressions, between two of Go's. What Go lacks, or
// would silently read in another way, is an error.
func Compile(before, pattern, after string) (*regexp.Regexp, error) {
	var out strings.Builder
	classStart := -1 // where the members of the open [class] begin
	for i := 0; i < len(pattern); {
		rest, inClass := pattern[i:], classStart >= 0
		n, translated := 1, ""
		switch posix := posixClass.FindStringSubmatch(rest); {
		case posix != nil:
			n, translated = len(posix[0]), "[:"+strings.ToLower(posix[1])+":]"
			if !inClass {
				translated = "[" + translated + "]"
			}
		case strings.HasPrefix(rest, `\Q`):
			quoted, _, _ := strings.Cut(rest[2:], `\E`)
			n = min(len(quoted)+4, len(rest))
			out.WriteString(strings.ReplaceAll(regexp.QuoteMeta(quoted), "-", `\-`))
			i += n
			continue
		case rest[0] == '\\':
			n = min(2, len(rest))
		case inClass && (rest[0] == '[' || strings.HasPrefix(rest, "&&")):
			return nil, fmt.Errorf("%q has a class within a class, which is not supported", pattern)
		case union.MatchString(rest):
			n = len(union.FindString(rest))
			translated = "(?:" + strings.ReplaceAll(rest[1:n-1], "][", "]|[") + ")"
		case strings.HasPrefix(rest, "[^"):
			n, classStart = 2, i+2
		case rest[0] == '[':
			classStart = i + 1
		case rest[0] == ']' && i > classStart:
			classStart = -1
		}
		if translated == "" {
			translated = rest[:n]
		}
		out.WriteString(translated)
		i += n
	}
	if _, err := regexp.Compile(out.String()); err != nil {
		return nil, fmt.Errorf("%w (look-around, back-references and possessive quantifiers are not supported)", err)
	}
	return regexp.Compile(before + "(?:" + out.String() + ")" + after)
}
