package config

import (
	"fmt"
	"os"
	"os/user"
	"regexp"
	"strconv"
	"strings"
)

// maxSubstitutions is Hadoop's limit for one value. It is what ends a loop.
const maxSubstitutions = 20

// variable matches an innermost ${name}, so that ${a.${b}} expands b first.
var variable = regexp.MustCompile(`\$\{[^}$ ]+\}`)

// expand replaces the variables in value. Hadoop leaves an unknown variable in
// place; that is an error here, because what comes of it is never wanted: a
// datanode would store its blocks in a directory called "${disk}".
func (c *Config) expand(key, value string) (string, error) {
	for done := 0; ; done++ {
		at := variable.FindStringIndex(value)
		if at == nil {
			return value, nil
		}
		ref := value[at[0]:at[1]]
		if done == maxSubstitutions {
			return "", fmt.Errorf("%s is in a loop, or the value needs more than %d substitutions", shown(ref, key, value), maxSubstitutions)
		}
		replacement, ok := c.variable(ref[len("${") : len(ref)-len("}")])
		if !ok {
			return "", fmt.Errorf("%s is not defined", shown(ref, key, value))
		}
		value = value[:at[0]] + replacement + value[at[1]:]
	}
}

// urlWithUser matches a URL that may have a password, whatever punctuation that holds.
var urlWithUser = regexp.MustCompile(`(?s)://.*:.*@`)

// shown names a variable of key's value for an error, unless it may be a piece of a password
// that only looks like one.
func shown(ref, key, value string) string {
	if !strings.HasPrefix(ref, "${env.") && (strings.HasSuffix(key, "password") || urlWithUser.MatchString(value)) {
		return "a variable, ${...}, which is not shown since it may be part of a password,"
	}
	return ref
}

// variable looks a name up in Hadoop's order: the environment, the properties
// that a JVM would have, the settings, and then the default that others build on.
func (c *Config) variable(name string) (string, bool) {
	if spec, ok := strings.CutPrefix(name, "env."); ok {
		return environment(spec)
	}
	if value, ok := systemProperty(name); ok {
		return value, true
	}
	s, ok := c.lookUp(name)
	value := trim(s.value)
	if value == "" && name == "hadoop.tmp.dir" {
		return "/tmp/hadoop-${user.name}", true
	}
	return value, ok
}

// environment evaluates NAME, NAME-default (used if NAME is unset) or
// NAME:-default (used if it is unset or empty).
func environment(spec string) (string, bool) {
	name, def, hasDefault := strings.Cut(spec, "-")
	name, emptyIsUnset := strings.CutSuffix(name, ":")
	value, ok := os.LookupEnv(name)
	if hasDefault && (!ok || (emptyIsUnset && value == "")) {
		return def, true
	}
	return value, ok
}

func systemProperty(name string) (string, bool) {
	switch name {
	case "user.name":
		return UserName(), true
	case "user.home":
		dir, err := os.UserHomeDir()
		return dir, err == nil
	case "user.dir":
		dir, err := os.Getwd()
		return dir, err == nil
	case "java.io.tmpdir":
		return os.TempDir(), true
	}
	return "", false
}

// UserName returns the name of the user who runs this process or, where the
// user has none, as is common in containers, the numeric id.
func UserName() string {
	if u, err := user.Current(); err == nil {
		return u.Username
	}
	return strconv.Itoa(os.Getuid())
}
