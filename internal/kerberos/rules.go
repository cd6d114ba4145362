package kerberos

import (
	"errors"
	"fmt"
	"regexp"
	"strconv"
	"strings"

	"herdfs/internal/javaregexp"
)

// Rules map principals to user names, as hadoop.security.auth_to_local says.
type Rules struct {
	rules        []rule
	defaultRealm string
	// mit lets a name keep a slash or an at sign, and a principal that no rule matches keep its own.
	mit bool
}

type rule struct {
	text       string
	isDefault  bool
	components int
	format     template
	filter     *regexp.Regexp // or nil
	edit       *substitution  // or nil
	lower      bool
}

// ErrMechanism is the error of [ParseRules] when its mechanism is at fault, and not its text.
var ErrMechanism = errors.New("the mechanism must be hadoop or mit")

// ruleSyntax is as strict as Hadoop's: a filter ends at its first ")", and no slash can be escaped.
var ruleSyntax = regexp.MustCompile(`^(?:DEFAULT|RULE:\[(?P<components>\d+):(?P<format>[^\]]*)\]` +
	`(?P<filter>\([^)]*\))?(?P<edit>s/(?P<from>[^/]*)/(?P<to>[^/]*)/(?P<all>g)?)?)/?(?P<lower>L)?`)

// ParseRules parses a list of rules. The mechanism is "hadoop", which "" also means, or "mit".
// The rule DEFAULT matches the principals of defaultRealm.
func ParseRules(text, mechanism, defaultRealm string) (*Rules, error) {
	r := &Rules{defaultRealm: defaultRealm, mit: strings.EqualFold(mechanism, "mit")}
	if !r.mit && mechanism != "" && !strings.EqualFold(mechanism, "hadoop") {
		return nil, fmt.Errorf("%w, not %q", ErrMechanism, mechanism)
	}
	for text = strings.TrimSpace(text); text != ""; {
		match := ruleSyntax.FindStringSubmatch(text)
		if match == nil {
			line, _, _ := strings.Cut(text, "\n")
			return nil, fmt.Errorf("%q is not a rule: want DEFAULT or RULE:[n:format](filter)s/from/to/", line)
		}
		parsed, err := parseRule(match)
		if err != nil {
			return nil, fmt.Errorf("the rule %q: %w", match[0], err)
		}
		r.rules = append(r.rules, parsed)
		text = strings.TrimSpace(text[len(match[0]):])
	}
	return r, nil
}

func parseRule(match []string) (r rule, err error) {
	part := func(name string) string { return match[ruleSyntax.SubexpIndex(name)] }
	if part("components") == "" {
		return rule{text: match[0], isDefault: true}, nil // Hadoop ignores an L here
	}
	r = rule{text: match[0], lower: part("lower") != ""}
	if r.components, err = strconv.Atoi(part("components")); err != nil {
		return r, errors.New("it has too many components")
	}
	if r.format, err = parseFormat(part("format"), r.components); err != nil {
		return r, err
	}
	if filter := part("filter"); filter != "" {
		if r.filter, err = javaregexp.Compile(`\A`, filter[1:len(filter)-1], `\z`); err != nil {
			return r, err
		}
	}
	if part("edit") != "" {
		r.edit, err = parseSubstitution(part("from"), part("to"), part("all") != "")
	}
	return r, err
}

// parseFormat parses text in which $0 is the realm, and $1 and $2 are the components.
func parseFormat(format string, components int) (t template, err error) {
	for {
		literal, rest, found := strings.Cut(format, "$")
		t = append(t, piece{literal, noGroup})
		if !found {
			return t, nil
		}
		format = strings.TrimLeft(rest, digits)
		n, err := strconv.Atoi(rest[:len(rest)-len(format)])
		if err != nil || n > components {
			return nil, fmt.Errorf("a $ in its format must be followed by a number from 0 to %d", components)
		}
		t = append(t, piece{group: n})
	}
}

// ShortName returns the user that the first matching rule makes of p. A name with neither
// instance nor realm is a user's already.
func (r *Rules) ShortName(p Principal) (string, error) {
	if p.Instance == "" && p.Realm == "" {
		return p.Primary, nil
	}
	parts := []string{p.Realm, p.Primary}
	if p.Instance != "" {
		parts = append(parts, p.Instance)
	}
	for _, rule := range r.rules {
		name, ok := rule.apply(parts, r.defaultRealm)
		if !ok {
			continue
		}
		if name == "" || !r.mit && strings.ContainsAny(name, "/@") {
			return "", fmt.Errorf("the auth_to_local rule %q turns %v into %q, which is not a user name", rule.text, p, name)
		}
		return name, nil
	}
	if r.mit {
		return p.String(), nil
	}
	return "", fmt.Errorf("no auth_to_local rule applies to %v (the default realm is %q)", p, r.defaultRealm)
}

func (r rule) apply(parts []string, defaultRealm string) (name string, ok bool) {
	if r.isDefault {
		return parts[1], parts[0] != "" && parts[0] == defaultRealm
	}
	if len(parts)-1 != r.components {
		return "", false
	}
	name = r.format.expand(func(n int) string { return parts[n] })
	if r.filter != nil && !r.filter.MatchString(name) {
		return "", false
	}
	if r.edit != nil {
		name = r.edit.apply(name)
	}
	if r.lower {
		name = lowerAsJava(name)
	}
	return name, true
}

// lowerAsJava keeps the dot of a capital İ, which strings.ToLower would make another user's i.
func lowerAsJava(s string) string { return strings.ToLower(strings.ReplaceAll(s, "\u0130", "i\u0307")) }
