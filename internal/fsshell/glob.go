package fsshell

import (
	"errors"
	"io/fs"
	"path"
	"regexp"
	"strings"
)

var errBadGlob = errors.New(`illegal file pattern; put \ before a [ or { that is part of a name`)

// expandBraces turns "{a,b/c}d" into "ad" and "b/cd". Groups may nest.
func expandBraces(pattern string) ([]string, error) {
	var cuts []int // the first group's "{" and its own commas
	depth, inClass := 0, false
	for i := 0; i < len(pattern); i++ {
		switch c := pattern[i]; {
		case c == '\\':
			i++
		case inClass || c == '[':
			inClass = c != ']'
		case c == '{':
			if depth++; depth == 1 {
				cuts = append(cuts, i)
			}
		case c == ',' && depth == 1:
			cuts = append(cuts, i)
		case c == '}' && depth > 1:
			depth--
		case c == '}' && depth == 1:
			return expandGroup(pattern, append(cuts, i))
		}
	}
	if depth > 0 {
		return nil, errBadGlob
	}
	return []string{pattern}, nil
}

// expandGroup expands the group whose braces and commas are at cuts.
func expandGroup(pattern string, cuts []int) ([]string, error) {
	before, after := pattern[:cuts[0]], pattern[cuts[len(cuts)-1]+1:]
	var all []string
	for i := range len(cuts) - 1 {
		some, err := expandBraces(before + pattern[cuts[i]+1:cuts[i+1]] + after)
		if err != nil {
			return nil, err
		}
		all = append(all, some...)
	}
	return all, nil
}

var (
	escaped      = regexp.MustCompile(`(?s)\\(.)`)
	negatedClass = strings.NewReplacer(`\\`, `\\`, `\[`, `\[`, `[!`, `[^`)
)

// glob returns the entries below dir that match the components of a pattern
// without braces. It lists only the directories that a wildcard applies to.
func glob(dir entry, components []string) ([]entry, error) {
	for len(components) > 0 && !strings.ContainsAny(escaped.ReplaceAllString(components[0], ""), "*?[") {
		dir, components = descend(dir, escaped.ReplaceAllString(components[0], "$1")), components[1:]
	}
	dir.info = nil
	dir, err := dir.stat()
	if err != nil || !dir.exists() {
		return nil, err
	}
	if len(components) == 0 {
		return []entry{dir}, nil
	}
	pattern, rest := negatedClass.Replace(components[0]), components[1:]
	if _, err := path.Match(pattern, ""); err != nil {
		return nil, errBadGlob
	}
	if !dir.isDir() {
		return nil, nil
	}
	children, err := dir.children()
	if err != nil && !errors.Is(err, fs.ErrNotExist) {
		return nil, err
	}
	var matches []entry
	for _, child := range children {
		switch ok, _ := path.Match(pattern, child.info.Name()); {
		case ok && len(rest) == 0:
			matches = append(matches, child)
		case ok && child.isDir():
			below, err := glob(child, rest)
			if err != nil {
				return nil, err
			}
			matches = append(matches, below...)
		}
	}
	return matches, nil
}
