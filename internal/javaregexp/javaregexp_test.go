package javaregexp_test

import (
	"testing"

	"herdfs/internal/javaregexp"
)

// The rest is tested with Kerberos's name rules.
func TestUnionOfClasses(t *testing.T) {
	re, err := javaregexp.Compile(`\A`, `x[[a-c][._-][0-1]]*:`, `\z`)
	if err != nil {
		t.Fatal(err)
	}
	for text, want := range map[string]bool{"x:": true, "xa-1.c:": true, "xd:": false, "x/:": false, "x[:": false, "xa]:": false} {
		if re.MatchString(text) != want {
			t.Errorf("%q: want a match: %v", text, want)
		}
	}
	for _, pattern := range []string{`[[a-c][^b]]`, `[^[a][b]]`, `[[a-c]&&[b]]`} {
		if _, err := javaregexp.Compile("", pattern, ""); err == nil {
			t.Errorf("%s is accepted", pattern)
		}
	}
}
