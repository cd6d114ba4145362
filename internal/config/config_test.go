package config_test

import (
	"fmt"
	"os"
	"path/filepath"
	"reflect"
	"strings"
	"testing"
	"unicode/utf16"

	"herdfs/internal/config"
)

// files maps names to contents, in which DIR stands for their directory.
type files map[string]string

func (f files) write(t *testing.T) string {
	t.Helper()
	dir := t.TempDir()
	for name, text := range f {
		path := filepath.Join(dir, name)
		if err := os.MkdirAll(filepath.Dir(path), 0o755); err != nil {
			t.Fatal(err)
		}
		if err := os.WriteFile(path, []byte(strings.ReplaceAll(text, "DIR", dir)), 0o644); err != nil {
			t.Fatal(err)
		}
	}
	return dir
}

func site(body string) string {
	return `<configuration xmlns:xi="http://www.w3.org/2001/XInclude">` + body + "</configuration>\n"
}

func prop(key, value string) string {
	return "<property><name>" + key + "</name><value>" + value + "</value></property>"
}

func core(body string) files { return files{config.CoreSite: site(body)} }

func both(core, hdfs string) files {
	return files{config.CoreSite: site(core), config.HDFSSite: site(hdfs)}
}

func wide(s string, bigEndian bool) string {
	var b []byte
	for _, unit := range utf16.Encode([]rune(s)) {
		if bigEndian {
			unit = unit<<8 | unit>>8
		}
		b = append(b, byte(unit), byte(unit>>8))
	}
	return string(b)
}

func wantError(t *testing.T, err error, want string) {
	t.Helper()
	if err == nil || !strings.Contains(err.Error(), want) {
		t.Errorf("got error %v, want one with %q", err, want)
	}
}

func TestFilesAsPeopleWriteThem(t *testing.T) {
	t.Setenv("HERD_SET", "set")
	t.Setenv("HERD_EMPTY", "")
	const final = "<property><name>a</name><value>1</value><final>true</final></property>"
	declared := func(encoding, value string) string {
		return `<?xml version="1.0" encoding="` + encoding + `"?>` + site(prop("a", value))
	}
	for name, tc := range map[string]struct {
		files files
		want  string // the value of the key "a"
	}{
		"later file wins":      {both(prop("a", "1"), prop("a", "2")), "2"},
		"final":                {both(final, prop("a", "2")), "1"},
		"final in one file":    {core(final + prop("a", "2")), "1"},
		"final with no value":  {both("<property><name>a</name><final>true</final></property>", prop("a", "2")), "default"},
		"empty keeps earlier":  {both(prop("a", "1"), prop("a", "")), "1"},
		"blank clears earlier": {both(prop("a", "1"), prop("a", " ")), "default"},
		"attributes":           {both(`<property name="a" value="1" final="true"/>`, prop("a", "2")), "1"},
		"white space":          {core(prop("\n\ta\u00a0", "\r\n  x y\u200b\n")), "x y"},
		"CDATA and comments":   {core("<!-- " + prop("b", "0") + " -->" + prop("a", "1<!-- c -->2<![CDATA[<3]]>&amp;&#65;")), "12<3&A"},
		"empty property":       {core("<property/>" + prop("a", "1")), "1"},
		"other elements":       {core("<property><name>a</name><value>1</value><description>a <b>b</b></description><depends-on><x><name>b</name></x></depends-on></property>"), "1"},
		"stylesheet, XML 1.1":  {files{config.HDFSSite: "\n<?xml version='1.1'?>\r\n<?xml-stylesheet href='c.xsl'?>" + site(prop("a", "1"))}, "1"},

		"BOM":             {files{config.CoreSite: "\ufeff" + declared("UTF-8", "é")}, "é"},
		"Latin-1":         {files{config.CoreSite: declared("ISO-8859-1", "\xe9")}, "é"},
		"Windows-1252":    {files{config.CoreSite: declared("windows-1252", "\x80")}, "€"},
		"UTF-16LE":        {files{config.CoreSite: wide("\ufeff"+declared("UTF-8", "é"), false)}, "é"},
		"UTF-16BE no BOM": {files{config.CoreSite: wide(declared("UTF-16", "é"), true)}, "é"},
		"UTF-16 in name":  {files{config.CoreSite: declared("utf-16", "é")}, "é"},

		"include relative to includer": {files{
			config.CoreSite: site(prop("a", "0") + `<xi:include href="sub/one.xml"/>`),
			"sub/one.xml":   site(`<xi:include href="two.xml"/>`),
			"sub/two.xml":   prop("a", "2"),
		}, "2"},
		"include by URL": {files{config.CoreSite: site(`<xi:include href="file://DIR/x%20y.xml"/>`), "x y.xml": site(prop("a", "1"))}, "1"},
		"include twice":  {files{config.CoreSite: site(`<xi:include href="x"/>` + prop("a", "0") + `<xi:include href="x"/>`), "x": site(prop("a", "1"))}, "1"},
		"fallback":       {core(`<xi:include href="no"><xi:fallback>` + prop("a", "1") + `</xi:fallback></xi:include>`), "1"},
		"empty fallback": {core(`<xi:include href="no"><xi:fallback/></xi:include>` + prop("a", "1")), "1"},
		"unused fallback": {files{
			config.CoreSite: site(`<xi:include href="x"><xi:fallback><xi:include href="no"/></xi:fallback></xi:include>`),
			"x":             site(prop("a", "1")),
		}, "1"},
		"entities": {files{config.CoreSite: `<!DOCTYPE configuration [<!ENTITY h "nn"> <!-- <!ENTITY u "no"> --> <!ENTITY u 'hdfs://&h;'>]>` +
			site(`<property name="b" value="&h;"/>`+prop("a", "&u;/${b}"))}, "hdfs://nn/nn"},
		"external entity": {files{
			config.CoreSite: `<!DOCTYPE configuration [<!ENTITY more SYSTEM "more.xml">]>` + site("&more;"),
			"more.xml":      prop("b", "1") + prop("a", "${b}"),
		}, "1"},

		"variable from later file": {both(prop("a", "${b}/${b}"), prop("b", " x ")), "x/x"},
		"nested variable":          {core(prop("a", "${b.${c}}") + prop("c", "1") + prop("b.1", "ok")), "ok"},
		"deprecated variable":      {core(prop("a", "${fs.default.name}") + prop("fs.defaultFS", "x")), "x"},
		"environment":              {core(prop("a", "${env.HERD_SET:-d},${env.HERD_EMPTY:-d},${env.HERD_EMPTY-d},${env.HERD_UNSET-a-b}")), "set,d,,a-b"},
		"default temporary dir":    {core(prop("a", "${hadoop.tmp.dir}/x")), "/tmp/hadoop-" + config.UserName() + "/x"},
		"not variables":            {core(prop("a", "$1 ${ x} ${}")), "$1 ${ x} ${}"},
		"fault in an unread key":   {core(prop("b", "${b}") + prop("a", "1")), "1"},
	} {
		t.Run(name, func(t *testing.T) {
			conf, err := config.Load(tc.files.write(t), nil)
			if err != nil {
				t.Fatal(err)
			}
			r := conf.Reader()
			if got := r.String("a", "default"); got != tc.want || r.Err() != nil {
				t.Errorf("got %q, %v; want %q", got, r.Err(), tc.want)
			}
		})
	}
}

func TestErrorsNameFileKeyAndCause(t *testing.T) {
	laughs := `<!DOCTYPE c [<!ENTITY e0 "ha">`
	for i := range 12 {
		laughs += fmt.Sprintf(`<!ENTITY e%d "%s">`, i+1, strings.Repeat(fmt.Sprintf("&e%d;", i), 10))
	}
	for name, tc := range map[string]struct {
		files files
		want  string
	}{
		"no files":         {files{}, "holds neither core-site.xml nor hdfs-site.xml"},
		"empty file":       {files{config.CoreSite: ""}, "core-site.xml: holds no <configuration>"},
		"unclosed tag":     {core("\r\n\r\n<property><name>a</property>"), "core-site.xml:3: malformed XML"},
		"bare ampersand":   {core(prop("a", "x?a=1&b=2")), "core-site.xml:1: malformed XML"},
		"a noncharacter":   {core(prop("a", "x&#xFDD0;y")), "core-site.xml:1: U+FDD0 is not a character"},
		"cut short":        {files{config.CoreSite: "<configuration>" + prop("a", "1")}, "unexpected EOF"},
		"after the root":   {files{config.CoreSite: site("") + prop("a", "1")}, "core-site.xml:2: <property> comes after the end"},
		"not UTF-8":        {core(prop("a", "\xe9")), "core-site.xml:1: malformed XML: invalid UTF-8"},
		"unknown encoding": {files{config.CoreSite: `<?xml version="1.0" encoding="x"?>` + site("")}, `unknown encoding "x"`},
		"no name":          {core("<property><value>1</value></property>"), "a value but no name"},
		"two names":        {core("<property><name>a</name><name>b</name></property>"), "a: more than one <name>"},
		"capital":          {core("<property><name>a</name><Value>1</Value></property>"), "a: <Value> must be written <value>"},
		"misspelt":         {core("<setting><name>a</name></setting>"), "a: <name> is inside <setting>"},
		"too deep":         {core(strings.Repeat("<a>", 200)), "nested too deeply"},
		"missing include":  {core("\n" + `<xi:include href="no.xml"/>`), `core-site.xml:2: include "no.xml": open`},
		"remote include":   {core(`<xi:include href="http://conf.invalid/x"><xi:fallback/></xi:include>`), "only local files"},
		"text include":     {core(`<xi:include href="x" parse="text"/>`), `parse="text" is not supported`},
		"include cycle":    {files{config.CoreSite: site(`<xi:include href="x"/>`), "x": site(`<xi:include href="./core-site.xml"/>`)}, "cycle: "},
		"fault in include": {files{config.CoreSite: site(`<xi:include href="x"/>`), "x": site("\n" + prop("a", "z"))}, `/x:2: a: "z": want a whole number`},
		"entity cycle":     {files{config.CoreSite: `<!DOCTYPE c [<!ENTITY e "&e;">]>` + site("&e;")}, "cycle: &e; includes &e;"},
		"entity explosion": {files{config.CoreSite: laughs + "]>" + site("&e12;")}, "too many includes and entities"},
		"variable loop":    {core(prop("a", "${b}") + prop("b", "${a}")), "core-site.xml:1: a: ${b} is in a loop"},
		"unknown variable": {core(prop("a", "${env.HERD_UNSET}")), "core-site.xml:1: a: ${env.HERD_UNSET} is not defined"},
	} {
		t.Run(name, func(t *testing.T) {
			conf, err := config.Load(tc.files.write(t), nil)
			if err == nil {
				r := conf.Reader()
				r.Int("a", 0, 0, 9)
				err = r.Err()
			}
			wantError(t, err, tc.want)
		})
	}
}

func TestErrorsShowNoPieceOfAPassword(t *testing.T) {
	const hidden = "a variable, ${...}, which is not shown since it may be part of a password, is "
	for _, tc := range []struct{ key, value, want string }{
		{"ldap.bind.password", "a${hunter2}", hidden + "not defined"},
		{"ldap.bind.password", "${loop}", hidden + "in a loop, or the value needs more than 20 substitutions"},
		{"herdfs.store", "mysql://u:a/${hunter2}@db/fs", hidden + "not defined"},
		{"herdfs.store", "${url}", hidden + "not defined"},
		{"herdfs.store", "mysql://u:${env.HERD_UNSET}@db/fs", "${env.HERD_UNSET} is not defined"},
		{"herdfs.store", "mysql://u@${db}:3306/fs", "${db} is not defined"},
		{"ldap.bind.password.file", "${dir}/secret", "${dir} is not defined"},
	} {
		conf, err := config.Load("", map[string]string{tc.key: tc.value, "loop": "${loop}", "url": "mysql://u:${hunter2}@db/fs"})
		if err != nil {
			t.Fatal(err)
		}
		for _, read := range []func(*config.Reader, string, string) string{(*config.Reader).String, (*config.Reader).Verbatim} {
			r := conf.Reader()
			if read(r, tc.key, ""); r.Err() == nil || r.Err().Error() != "command line: "+tc.key+": "+tc.want {
				t.Errorf("%s gave %v, want %s", tc.value, r.Err(), tc.want)
			}
		}
	}
}

func TestDeprecatedKeys(t *testing.T) {
	conf, err := config.Load(both(prop("dfs.blocksize", "1")+prop("dfs.permissions.enabled", "false"), prop("dfs.block.size", "x")).write(t), nil)
	if err != nil {
		t.Fatal(err)
	}
	r := conf.Reader()
	if r.Bool("dfs.permissions", true) {
		t.Error("the old key does not find the new")
	}
	r.Size("dfs.blocksize", 0, 0, 9)
	wantError(t, r.Err(), `hdfs-site.xml:1: dfs.block.size: "x"`)
}

func TestOverrides(t *testing.T) {
	overrides, err := config.ParseOverrides([]string{"a=0", " a =x=y", "b=", "dfs.name.dir=old", "dfs.namenode.name.dir=new"})
	if err != nil {
		t.Fatal(err)
	}
	conf, err := config.Load(core(`<property name="a" value="1" final="true"/>`+prop("b", "2")).write(t), overrides)
	if err != nil {
		t.Fatal(err)
	}
	r := conf.Reader()
	if got := fmt.Sprintln(r.String("a", ""), r.Has("b"), r.String("dfs.name.dir", ""), r.String("c", "${a}")); got != "x=y false new x=y\n" {
		t.Errorf("got %q", got)
	}
	_, err = config.ParseOverrides([]string{"a"})
	wantError(t, err, "want key=value")
}

func TestWriteFileReadsBack(t *testing.T) {
	dir := t.TempDir()
	const value = `<a href="x">&é</a>`
	if err := config.WriteFile(filepath.Join(dir, config.HDFSSite), map[string]string{"a": value}); err != nil {
		t.Fatal(err)
	}
	conf, err := config.Load(dir, nil)
	if err != nil {
		t.Fatal(err)
	}
	if got := conf.Reader().String("a", ""); got != value {
		t.Errorf("got %q, want %q", got, value)
	}
}

func TestReadTable(t *testing.T) {
	const text = "# host rack\n\n  a\t/r1  # near\nb\u00a0/ré#2"
	want := []config.TableRow{{Line: 3, Fields: []string{"a", "/r1"}}, {Line: 4, Fields: []string{"b", "/ré#2"}}}
	for name, content := range map[string]string{
		"plain":        text,
		"BOM and CRLF": "\ufeff" + strings.ReplaceAll(text, "\n", "\r\n"),
		"CR":           strings.ReplaceAll(text, "\n", "\r"),
		"UTF-16":       wide("\ufeff"+text, false),
	} {
		got, err := config.ReadTable(filepath.Join(files{"t": content}.write(t), "t"))
		if err != nil || !reflect.DeepEqual(got, want) {
			t.Errorf("%s: got %v, %v", name, got, err)
		}
	}
	_, err := config.ReadTable(filepath.Join(files{"t": "# caf\xe9\na /r\xe9"}.write(t), "t"))
	wantError(t, err, `t:2: "/r\xe9" is not UTF-8`)
	_, err = config.ReadTable(filepath.Join(files{"t": "# a, b\na,/r1"}.write(t), "t"))
	wantError(t, err, `t:2: "a,/r1": separate fields with white space`)
}
