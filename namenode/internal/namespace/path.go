package namespace

import (
	"slices"
	"strings"
	"unicode/utf8"

	"herdfs/namenode/internal/fault"
)

// Apache's limits on a new path.
const (
	maxPathChars = 8000
	maxPathDepth = 1000
)

// A path is the names below the root.
type path []string

func (p path) String() string { return "/" + strings.Join(p, "/") }

func (p path) child(name string) path { return append(slices.Clip(p), name) }

func (p path) isUnder(dir path) bool { return len(p) > len(dir) && slices.Equal(p[:len(dir)], dir) }

// shared returns the depth of the lowest directory that is above both p and q.
func (p path) shared(q path) (depth int) {
	for depth < min(len(p), len(q))-1 && p[depth] == q[depth] {
		depth++
	}
	return depth
}

// parsePath reads the path of something that may exist. It is lenient, as a name
// that could not have been created is simply not found.
func parsePath(text string) (path, error) {
	if !strings.HasPrefix(text, "/") {
		return nil, fault.InvalidPath.Errorf("Invalid path name %q: an absolute path is required", text)
	}
	p := make(path, 0, min(strings.Count(text, "/"), maxPathDepth))
	for name := range strings.SplitSeq(text, "/") {
		if name != "" {
			p = append(p, name)
		}
	}
	return p, nil
}

// parseNewPath reads the path of something that may be created.
func parseNewPath(text string) (path, error) {
	if utf8.RuneCountInString(text) > maxPathChars || strings.Count(strings.TrimSuffix(text, "/"), "/") > maxPathDepth {
		return nil, fault.Failed.Errorf("Pathname too long. Limit %d characters, %d levels.", maxPathChars, maxPathDepth)
	}
	p, err := parsePath(text)
	if err != nil {
		return nil, err
	}
	var problem string
	switch {
	case !utf8.ValidString(text):
		problem = "it is not UTF-8"
	case strings.Contains(text, "//"):
		problem = "it has an empty name"
	case strings.Contains(text, ":"):
		problem = "a name may not hold a colon"
	case slices.Contains(p, ".") || (slices.Contains(p, "..") && (!p.isByID() || slices.Index(p, "..") != 3)):
		problem = `a name may not be "." or ".."`
	default:
		return p, nil
	}
	return nil, fault.InvalidPath.Errorf("Invalid path name %q: %s", text, problem)
}
