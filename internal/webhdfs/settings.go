package webhdfs

import (
	"net/http"
	"regexp"
	"slices"
	"strings"

	"herdfs/internal/config"
	"herdfs/internal/javaregexp"
)

const (
	defaultUserPattern = `^[A-Za-z_][A-Za-z0-9._-]*[$]?$`
	aclEntryPattern    = `(default:)?(user|group|mask|other):[[A-Za-z_][A-Za-z0-9._-]]*:([rwx-]{3})?`
	defaultACLPattern  = `^` + aclEntryPattern + `(,` + aclEntryPattern + `)*$`
)

// Settings say which requests are well formed.
type Settings struct {
	user, acl pattern
	csrf      *csrfGuard // nil if it is off
}

// A pattern is a regular expression that all of a text must match.
type pattern struct {
	*regexp.Regexp
	source string // in Java's syntax
}

// A csrfGuard has browsers send a header, which another site's page cannot make them do.
type csrfGuard struct {
	header   string
	harmless []string // methods
	browsers []pattern
}

// ReadSettings reads the keys that begin with dfs.webhdfs.
func ReadSettings(r *config.Reader) Settings {
	const keyUser, keyACL = "dfs.webhdfs.user.provider.user.pattern", "dfs.webhdfs.acl.provider.permission.pattern"
	const csrf, keyBrowsers = "dfs.webhdfs.rest-csrf.", "dfs.webhdfs.rest-csrf.browser-useragents-regex"
	compile := func(key, source string) pattern {
		compiled, err := javaregexp.Compile(`\A`, source, `\z`)
		if err != nil {
			r.Fail(key, err)
		}
		return pattern{compiled, source}
	}
	s := Settings{user: compile(keyUser, r.String(keyUser, defaultUserPattern)), acl: compile(keyACL, r.String(keyACL, defaultACLPattern))}
	if r.Bool(csrf+"enabled", false) {
		s.csrf = &csrfGuard{
			header:   r.String(csrf+"custom-header", "X-XSRF-HEADER"),
			harmless: config.SplitList(strings.ToUpper(r.String(csrf+"methods-to-ignore", "GET,OPTIONS,HEAD,TRACE"))),
		}
		for _, source := range config.SplitList(r.String(keyBrowsers, "^Mozilla.*,^Opera.*")) {
			s.csrf.browsers = append(s.csrf.browsers, compile(keyBrowsers, source))
		}
	}
	return s
}

func (g *csrfGuard) check(r *http.Request) error {
	if g == nil || slices.Contains(g.harmless, r.Method) || len(r.Header.Values(g.header)) > 0 ||
		!slices.ContainsFunc(g.browsers, func(p pattern) bool { return p.MatchString(r.UserAgent()) }) {
		return nil
	}
	return Errorf(IllegalArgument, "Missing Required Header for CSRF Vulnerability Protection: %s", g.header)
}
