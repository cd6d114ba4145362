package jmx

import (
	"fmt"
	"regexp"
	"strings"
)

// maxPattern is far longer than any bean's name.
const maxPattern = 1024

// A name is a JMX object name, such as Hadoop:service=NameNode,name=FSNamesystem, or a
// pattern for some. The order of its properties means nothing.
type name struct {
	domain     string
	properties map[string]string
	// open marks a pattern that allows further properties.
	open bool
}

func parseName(text string) (name, error) {
	malformed := func(reason string) error {
		return fmt.Errorf("%.200q is no object name: %s", text, reason)
	}
	domain, list, found := strings.Cut(text, ":")
	switch {
	case len(text) > maxPattern:
		return name{}, malformed("it is too long")
	case !found:
		return name{}, malformed("it has no colon")
	}
	n := name{domain: domain, properties: map[string]string{}}
	for property := range strings.SplitSeq(list, ",") {
		key, value, found := strings.Cut(property, "=")
		switch _, repeated := n.properties[key]; {
		case property == "*":
			n.open = true
		case !found || key == "" || strings.ContainsAny(key, "*?:"):
			return name{}, malformed("each property must be key=value, or *")
		case repeated:
			return name{}, malformed("it repeats a key")
		default:
			n.properties[key] = value
		}
	}
	return n, nil
}

// matches reports whether the pattern n stands for a bean's name.
func (n name) matches(bean name) bool {
	for key, pattern := range n.properties {
		if value, has := bean.properties[key]; !has || !fits(value, pattern) {
			return false
		}
	}
	return fits(bean.domain, n.domain) && (n.open || len(n.properties) == len(bean.properties))
}

var wildcards = strings.NewReplacer(`\*`, ".*", `\?`, ".")

// fits matches text with a pattern in which only * and ? are special.
func fits(text, pattern string) bool {
	matched, _ := regexp.MatchString("^"+wildcards.Replace(regexp.QuoteMeta(pattern))+"$", text)
	return matched // What is not UTF-8 does not compile, and fits nothing.
}
