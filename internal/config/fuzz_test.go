package config

import (
	"bytes"
	"io/fs"
	"maps"
	"math/big"
	"strconv"
	"strings"
	"testing"
	"time"

	"herdfs/internal/fuzzing"
)

func FuzzConfig(f *testing.F) {
	const property = "<property><name>a</name><value>${b.${c}}</value><final>true</final></property>"
	fuzzing.Run(f, []fuzzing.Parser{
		{Name: "XML", Try: tryXML, Expands: true, Seeds: fuzzing.Seeds(
			`<?xml version="1.0"?><configuration>`+property+`<property name="c" value="1"/><!-- c --></configuration>`,
			`<c><xi:include href="1"/><xi:include href="no"><xi:fallback>`+property+"</xi:fallback></xi:include></c>\f"+
				`<c><include href="file:///conf/2"/></c>`+"\f"+property,
			`<!DOCTYPE c [<!ENTITY h "nn"><!ENTITY u 'hdfs://&h;'><!ENTITY f SYSTEM "1">]><c>&f;<property name="fs.default.name" value="&u;"/></c>`+"\f"+property,
			`<?xml version="1.0" encoding="ISO-8859-1"?><property><name>a</name><value><![CDATA[`+"\xe9]]>&#13;</value></property>",
			"\xff\xfe<\x00c\x00/\x00>\x00",
			`<property name="a" value="x&#xFDD0;y"/>`,
		)},
		{Name: "substitution", Try: trySubstitution, Seeds: fuzzing.Seeds("a=${b.${c}}/${env.HERD_UNSET:-d}\nc=1\nb.1= ${user.name}", "a=${a}${a}")},
		{Name: "values", Try: tryValue, Seeds: fuzzing.Seeds("128m", "-0x1F", "30 s", "8e", "hdfs://[::1]:8020/a", "host:0", ":80")},
	})
}

// load reads a file of settings, and those that it includes, from memory alone. They are
// /conf/0, /conf/1 and so on.
func load(files ...[]byte) (*Config, error) {
	root, err := parseFile(func(path string) ([]byte, error) {
		for i, data := range files {
			if path == "/conf/"+strconv.Itoa(i) {
				return data, nil
			}
		}
		return nil, fs.ErrNotExist
	}, "/conf/0")
	if err != nil {
		return nil, err
	}
	c := &Config{settings: map[string]setting{}}
	return c, c.addProperties(root)
}

func (c *Config) written() map[string]string {
	values := map[string]string{}
	for key, s := range c.settings {
		values[key] = s.value
	}
	return values
}

// tryXML takes files that form feeds separate. A refusal must say where, and settings must
// survive being written.
func tryXML(t *testing.T, input []byte) {
	c, err := load(bytes.Split(input, []byte("\f"))...)
	if err != nil {
		if !strings.HasPrefix(err.Error(), "/conf/") {
			t.Errorf("%v names no file", err)
		}
		return
	}
	var out bytes.Buffer
	if err := Write(&out, c.written()); err != nil {
		t.Fatal(err)
	}
	if again, err := load(out.Bytes()); err != nil {
		t.Errorf("%q cannot be read again: %v", c.written(), err)
	} else if !maps.Equal(again.written(), c.written()) {
		t.Errorf("%q comes back as %q", c.written(), again.written())
	}
}

// trySubstitution takes lines of key=value. No variable may be left in a value that is read.
func trySubstitution(t *testing.T, input []byte) {
	lines := strings.SplitN(string(input), "\n", 8)
	overrides, err := ParseOverrides(lines)
	if err != nil {
		return
	}
	c, err := Load("", overrides)
	if err != nil {
		t.Fatal(err)
	}
	r := c.Reader()
	value := r.String("a", "")
	if err := r.Err(); variable.MatchString(value) || value != trim(value) || err != nil && !strings.HasPrefix(err.Error(), overrideOrigin+": a: ") {
		t.Errorf("got %q, %v", value, err)
	}
}

// tryValue holds numbers to arithmetic that cannot overflow, and addresses to their own form.
func tryValue(t *testing.T, input []byte) {
	text := string(input)
	number, suffix, _ := splitSuffix(text) // if it fails, so must what is built on it
	exact := func(got, unit int64) bool {
		return new(big.Int).Mul(big.NewInt(number), big.NewInt(unit)).Cmp(big.NewInt(got)) == 0
	}
	if size, err := ParseSize(text); err == nil && !exact(size, sizeUnits[suffix]) {
		t.Errorf("as a size it is %d", size)
	}
	if d, err := ParseDuration(text, time.Second); err == nil && !exact(int64(d), int64(timeUnits[suffix])) && (suffix != "" || !exact(int64(d), int64(time.Second))) {
		t.Errorf("as a time it is %v", d)
	}
	if addr, err := parseAddr(text, "8020"); err == nil {
		if again, err := parseAddr(addr, ""); again != addr {
			t.Errorf("the address %q comes back as %q, %v", addr, again, err)
		}
	}
	if a, err := ParseAdvertised(text); err == nil {
		if _, err := parseAddr(a.Of("bound:1"), ""); err != nil {
			t.Errorf("%q would be advertised: %v", a.Of("bound:1"), err)
		}
	}
}
