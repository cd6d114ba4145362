package kerberos

import (
	"errors"
	"regexp"
	"strings"
	"unicode/utf8"

	"herdfs/internal/javaregexp"
)

const digits = "0123456789"

// A template is text with numbered gaps.
type template []piece

type piece struct {
	literal string
	group   int
}

const noGroup = -1

func (t template) expand(group func(int) string) string {
	var out strings.Builder
	for _, p := range t {
		out.WriteString(p.literal)
		if p.group != noGroup {
			out.WriteString(group(p.group))
		}
	}
	return out.String()
}

// A substitution is Java's Matcher.replaceFirst or replaceAll.
type substitution struct {
	from *regexp.Regexp
	// next is from, anchored after one character of context. It is nil for replaceFirst.
	next *regexp.Regexp
	to   template
}

func parseSubstitution(from, to string, all bool) (s *substitution, err error) {
	s = new(substitution)
	if s.from, err = javaregexp.Compile("", from, ""); err != nil {
		return nil, err
	}
	if all {
		if s.next, err = javaregexp.Compile(`\A(?s:.)`, from, ""); err != nil {
			return nil, err
		}
	}
	s.to, err = parseReplacement(to, s.from)
	return s, err
}

// parseReplacement parses Java's syntax: $1 and ${name} are groups, and a backslash quotes.
func parseReplacement(to string, from *regexp.Regexp) (t template, err error) {
	for to != "" {
		switch {
		case to == `\`:
			return nil, errors.New("its replacement ends in a backslash")
		case to[0] == '\\':
			t, to = append(t, piece{to[1:2], noGroup}), to[2:]
		case to[0] == '$':
			var group int
			if group, to = cutGroup(to[1:], from); group == noGroup {
				return nil, errors.New("a $ in its replacement names no group of its pattern")
			}
			t = append(t, piece{group: group})
		default:
			t, to = append(t, piece{to[:1], noGroup}), to[1:]
		}
	}
	return t, nil
}

// cutGroup takes {name} from s, or as many digits as still make the number of a group.
func cutGroup(s string, from *regexp.Regexp) (group int, rest string) {
	if name, rest, ok := strings.Cut(s, "}"); ok && s[0] == '{' {
		return from.SubexpIndex(name[1:]), rest
	}
	for group = noGroup; s != ""; s = s[1:] {
		digit := strings.IndexByte(digits, s[0])
		longer := max(group, 0)*10 + digit
		if digit < 0 || longer > from.NumSubexp() {
			break
		}
		group = longer
	}
	return group, s
}

func (s *substitution) apply(text string) string {
	var out strings.Builder
	replace := func(in string, match []int) {
		out.WriteString(s.to.expand(func(n int) string {
			if match[2*n] < 0 {
				return ""
			}
			return in[match[2*n]:match[2*n+1]]
		}))
	}
	limit, end := 1, 0
	if s.next != nil {
		limit = -1
	}
	for _, match := range s.from.FindAllStringSubmatchIndex(text, limit) {
		out.WriteString(text[end:match[0]])
		replace(text, match)
		if end = match[1]; s.next == nil || match[0] == end {
			continue
		}
		// Java also replaces an empty match that abuts the last, and Go passes over it.
		_, width := utf8.DecodeLastRuneInString(text[:end])
		rest := text[end-width:]
		if empty := s.next.FindStringSubmatchIndex(rest); empty != nil && empty[1] == width {
			empty[0] = width
			replace(rest, empty)
		}
	}
	return out.String() + text[end:]
}
