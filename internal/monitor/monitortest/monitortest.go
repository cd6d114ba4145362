// Package monitortest reads a node's metrics, beans and probes as a monitor would.
package monitortest

import (
	"encoding/json"
	"io"
	"net/http"
	"net/url"
	"slices"
	"strings"
	"testing"
	"time"
)

// patience is far longer than any figure takes to settle.
const patience = 2 * time.Minute

var client = http.Client{Timeout: patience, Transport: &http.Transport{DisableKeepAlives: true}}

// A Node is the HTTP port of a namenode or datanode on a simple cluster.
type Node struct {
	T    *testing.T
	Addr string
}

// Get returns the answer to a request.
func (n Node) Get(path string) (status int, body string) {
	n.T.Helper()
	req, err := http.NewRequestWithContext(n.T.Context(), http.MethodGet, "http://"+n.Addr+path, nil)
	n.must(err)
	resp, err := client.Do(req)
	n.must(err)
	defer func() { n.must(resp.Body.Close()) }()
	text, err := io.ReadAll(resp.Body)
	n.must(err)
	return resp.StatusCode, string(text)
}

func (n Node) must(err error) {
	n.T.Helper()
	if err != nil {
		n.T.Fatal(err)
	}
}

// await repeats a check until it has no complaint.
func (n Node) await(check func() (complaint string)) {
	n.T.Helper()
	for deadline := time.Now().Add(patience); ; time.Sleep(10 * time.Millisecond) {
		complaint := check()
		if complaint == "" {
			return
		}
		if time.Now().After(deadline) {
			n.T.Fatal(complaint)
		}
	}
}

// AwaitProbe waits until a probe gives a reason to fail or, if that is "ok", succeeds.
func (n Node) AwaitProbe(path, reason string) {
	n.T.Helper()
	want := http.StatusServiceUnavailable
	if reason == "ok" {
		want = http.StatusOK
	}
	n.await(func() string {
		if status, body := n.Get(path); status != want || !strings.Contains(body, reason) {
			return path + " says " + http.StatusText(status) + ": " + body + "want " + reason
		}
		return ""
	})
}

// AwaitMetrics waits for a scrape that has all these lines, which lack their "herdfs_".
func (n Node) AwaitMetrics(want ...string) {
	n.T.Helper()
	n.await(func() (complaint string) {
		_, body := n.Get("/metrics")
		lines := strings.Split(body, "\n")
		for _, line := range want {
			if line = "herdfs_" + line; !slices.Contains(lines, line) {
				_, got, _ := strings.Cut(body, "\n"+line[:strings.LastIndex(line, " ")+1])
				got, _, _ = strings.Cut(got, "\n")
				complaint += "want " + line + ", not " + got + "\n"
			}
		}
		return complaint
	})
}

// Attributes are a bean's, as JSON.
type Attributes map[string]json.RawMessage

// Beans returns those that match a pattern, by name.
func (n Node) Beans(pattern string) map[string]Attributes {
	n.T.Helper()
	_, body := n.Get("/jmx?qry=" + url.QueryEscape(pattern))
	var answer struct{ Beans []Attributes }
	n.must(json.Unmarshal([]byte(body), &answer))
	beans := map[string]Attributes{}
	for _, bean := range answer.Beans {
		beans[bean.Text("name")] = bean
	}
	return beans
}

// Bean returns the one of Hadoop's that has a name, which may hold wildcards, or nil.
func (n Node) Bean(name string) Attributes {
	n.T.Helper()
	for _, bean := range n.Beans("Hadoop:service=*,name=" + name) {
		return bean
	}
	return nil
}

// Text returns an attribute, without the quoting if it is a string.
func (a Attributes) Text(name string) string {
	text := string(a[name])
	_ = json.Unmarshal(a[name], &text) // Anything else stays as it is.
	return text
}

// AwaitBean waits for a bean to have attributes such as "FilesTotal=3", or such as
// "LiveNodes~text" for one that has some text in it.
func (n Node) AwaitBean(name string, want ...string) {
	n.T.Helper()
	n.await(func() (complaint string) {
		bean := n.Bean(name)
		for _, w := range want {
			at := strings.IndexAny(w, "=~")
			if got := bean.Text(w[:at]); got != w[at+1:] && (w[at] == '=' || !strings.Contains(got, w[at+1:])) {
				complaint += name + ": want " + w + ", not " + got + "\n"
			}
		}
		return complaint
	})
}
