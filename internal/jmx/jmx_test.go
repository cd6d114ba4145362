package jmx

import (
	"encoding/json"
	"net/http"
	"net/http/httptest"
	"net/url"
	"strings"
	"testing"
)

const namenode Service = "NameNode"

type sample struct {
	State string
	Share Float
	Nodes Text[map[string]int]
	Kinds []Entry[int]
	None  []int
	Empty struct{}
	Slow  Null
}

func ask(t *testing.T, key, value string) (status int, body string) {
	t.Helper()
	beans := []Bean{
		NewBean(namenode.Name("Status"), "org.Status", func() sample {
			return sample{State: `a "b": [c], {d}\`, Share: 2, Nodes: AsText(map[string]int{"x:1": 1}), Kinds: []Entry[int]{{"a", 1}, {"b", 2}}, None: []int{}}
		}),
		Source(namenode, "RpcActivityForPort1", func() struct{} { return struct{}{} }),
		NewBean("java.lang:type=Runtime", "Runtime", func() Tags { return Tags{} }),
	}
	w := httptest.NewRecorder()
	Serve(w, httptest.NewRequest(http.MethodGet, "/jmx?"+url.Values{key: {value}}.Encode(), nil), beans)
	if !json.Valid(w.Body.Bytes()) {
		t.Fatalf("%s=%s: no JSON in %s", key, value, w.Body)
	}
	return w.Code, w.Body.String()
}

func TestLayoutIsHadoops(t *testing.T) {
	const want = `{
  "beans" : [ {
    "name" : "Hadoop:service=NameNode,name=Status",
    "modelerType" : "org.Status",
    "State" : "a \"b\": [c], {d}\\",
    "Share" : 2.0,
    "Nodes" : "{\"x:1\":1}",
    "Kinds" : [ {
      "key" : "a",
      "value" : 1
    }, {
      "key" : "b",
      "value" : 2
    } ],
    "None" : [ ],
    "Empty" : { },
    "Slow" : null
  } ]
}`
	if _, got := ask(t, "qry", namenode.Name("Status")); got != want {
		t.Errorf("got\n%s", got)
	}
}

func TestPatterns(t *testing.T) {
	for pattern, want := range map[string]int{
		"": 3, "*:*": 3, "Hadoop:*": 2, "H?d*p:*": 2, "hadoop:*": 0, ":*": 0, "java?lang:*": 1, "Had..p:*": 0,
		"Hadoop:name=Status,service=NameNode": 1, "Hadoop:name=Status": 0, "Hadoop:name=Status,*": 1, "Hadoop:*,name=Status": 1,
		"Hadoop:service=NameNode,name=RpcActivityForPort*": 1, "Hadoop:service=*,name=*": 2, "Hadoop:name=Stat,*": 0,
		"*:type=*": 1, "*:name=[,*": 0, `*:name=\*,*`: 0, "*:name=\xff,*": 0,
	} {
		if status, body := ask(t, "qry", pattern); status != http.StatusOK || strings.Count(body, "modelerType") != want {
			t.Errorf("%q: status %d, want %d beans in %s", pattern, status, want, body)
		}
	}
}

func TestGetAndRefusals(t *testing.T) {
	for _, c := range []struct {
		key, value string
		status     int
		want       string
	}{
		{"get", namenode.Name("Status") + "::Share", http.StatusOK, "\"org.Status\",\n    \"Share\" : 2.0\n  } ]"},
		{"get", namenode.Name("Status") + "::share", http.StatusNotFound, "No attribute with name share was found."},
		{"get", "Hadoop:name=None::Share", http.StatusOK, `"beans" : [ ]`},
		{"get", namenode.Name("Status"), http.StatusBadRequest, "with :: between"},
		{"get", "Status::Share", http.StatusBadRequest, "no colon"},
		{"qry", "Hadoop:", http.StatusBadRequest, "key=value"},
		{"qry", "Hadoop:*=x", http.StatusBadRequest, "key=value"},
		{"qry", "Hadoop:a=1,a=2", http.StatusBadRequest, "repeats a key"},
		{"qry", "Hadoop:a=" + strings.Repeat("*", maxPattern), http.StatusBadRequest, "too long"},
	} {
		if status, body := ask(t, c.key, c.value); status != c.status || !strings.Contains(body, c.want) {
			t.Errorf("%s=%s: status %d, want %d and %q in %s", c.key, c.value, status, c.status, c.want, body)
		}
	}
}
