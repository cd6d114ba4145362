//go:build compat

package compat_test

import (
	"bytes"
	"cmp"
	"crypto/sha256"
	"encoding/json"
	"fmt"
	"io"
	"mime"
	"net/http"
	"net/url"
	"os"
	"regexp"
	"strconv"
	"strings"
	"testing"

	"herdfs/internal/config"
	"herdfs/internal/webhdfs"
)

// TestWebhdfsAgreesWithApache sends the requests in testdata/webhdfs.txt to Apache HDFS, and then to
// HerdFS and to both mixtures of the two.
func TestWebhdfsAgreesWithApache(t *testing.T) {
	requests := readWebRequests(t)
	var reference []string
	for _, kind := range []struct {
		name                           string
		apacheNamenode, apacheDatanode bool
	}{{"Apache", true, true}, {"HerdFS", false, false}, {"Apache's datanode", false, true}, {"Apache's namenode", true, false}} {
		t.Run(kind.name, func(t *testing.T) {
			namenode := startWebCluster(t, kind.apacheNamenode, kind.apacheDatanode)
			var answers []string
			for _, r := range requests {
				answers = append(answers, r.send(t, namenode))
			}
			if kind.apacheNamenode && kind.apacheDatanode {
				reference = answers
			} else if reference == nil {
				t.Fatal("there are no answers of Apache's to compare with")
			}
			for i, r := range requests {
				// A listed difference must still be one, though a mixture may answer either way.
				same, listed := answers[i] == reference[i], r.ours != "" && strings.Contains(answers[i], r.ours)
				mustDiffer := r.ours != "" && !kind.apacheNamenode && !kind.apacheDatanode
				if same && mustDiffer || !same && !listed {
					t.Errorf("%s\n   got: %s\nApache: %s", r.line, answers[i], reference[i])
				}
			}
			t.Logf("%d requests", len(requests))
		})
	}
}

// startWebCluster starts a namenode and a datanode, and returns the first's HTTP address.
func startWebCluster(t *testing.T, apacheNamenode, apacheDatanode bool) string {
	web := freeAddr(t)
	spec := clusterSpec{datanodes: 1, bare: true, settings: map[string]string{
		"dfs.namenode.http-address": web, "dfs.datanode.hostname": "localhost", "dfs.datanode.http.address": "127.0.0.1:0", "dfs.ls.limit": "3",
		"hadoop.proxyuser.gateway.hosts": "*", "hadoop.proxyuser.gateway.users": "bob",
	}}
	var c cluster
	if apacheNamenode {
		c = spec.startApache(t)
	} else {
		c = spec.startHerdFS(t, t.TempDir(), 1)
	}
	settings := spec.allSettings()
	settings["fs.defaultFS"] = "hdfs://" + c.addr
	startMixedNode(t, apacheDatanode, settings)
	awaitDatanodes(t, 1, c.addr)
	return web
}

// A webRequest is a line of testdata/webhdfs.txt.
type webRequest struct {
	line, user, method, target string
	size                       int
	anyWords                   bool
	ours                       string
}

func readWebRequests(t *testing.T) (requests []webRequest) {
	text, err := os.ReadFile("testdata/webhdfs.txt")
	must(t, err)
	syntax := regexp.MustCompile(`^(?:([a-z-]+) )?([A-Z]+) (\S+)(?: (\d+))?( ~)?(?: = (.+))?$`)
	for line := range strings.SplitSeq(string(text), "\n") {
		if line == "" || line[0] == '#' {
			continue
		}
		m := syntax.FindStringSubmatch(line)
		if m == nil {
			t.Fatalf("cannot read %q", line)
		}
		size, _ := strconv.Atoi(m[4])
		requests = append(requests, webRequest{line, cmp.Or(m[1], config.UserName()), m[2], m[3], size, m[5] != "", m[6]})
	}
	return requests
}

var webClient = &http.Client{
	Transport:     &http.Transport{DisableKeepAlives: true},
	CheckRedirect: func(*http.Request, []*http.Request) error { return http.ErrUseLastResponse },
}

// send describes the namenode's answer and, if that is a redirect, the datanode's.
func (r webRequest) send(t *testing.T, namenode string) string {
	target := "http://" + namenode + webhdfs.Prefix + r.target
	if r.user != "-" && strings.Contains(target, "?") {
		target += "&user.name=" + r.user
	}
	answer, next := r.exchange(t, target, nil)
	if next != "" {
		second, _ := r.exchange(t, next, randomBytes(r.line, r.size))
		answer += " -> " + second
	}
	return answer
}

func (r webRequest) exchange(t *testing.T, target string, body []byte) (answer, next string) {
	req, err := http.NewRequestWithContext(t.Context(), r.method, target, bytes.NewReader(body))
	must(t, err)
	req.Header.Set("Content-Type", webhdfs.TypeBytes)
	resp, err := webClient.Do(req)
	if err != nil {
		t.Fatalf("%s: %v", r.line, err)
	}
	defer func() { _ = resp.Body.Close() }()
	content, err := io.ReadAll(resp.Body)
	must(t, err)

	location, kind, described := resp.Header.Get("Location"), "", ""
	if len(content) > 0 {
		kind, _, _ = mime.ParseMediaType(resp.Header.Get("Content-Type"))
	}
	if kind == "text/html" {
		t.Fatalf("%s: %s\n%s", r.line, resp.Status, content)
	}
	var redirect struct{ Location string }
	switch {
	case len(content) == 0:
	case kind != webhdfs.TypeJSON:
		described = fmt.Sprintf("%d of %d bytes, %x", len(content), resp.ContentLength, sha256.Sum256(content))
	case json.Unmarshal(content, &redirect) == nil && redirect.Location != "":
		location = redirect.Location
	default:
		described = string(r.mask(t, "", content))
	}
	if strings.HasPrefix(location, "http:") {
		next = location
	}
	if origin := resp.Header.Get("Access-Control-Allow-Origin"); origin != "" {
		described += " for origin " + origin
	}
	return strings.Join(strings.Fields(fmt.Sprintln(resp.StatusCode, kind, maskURL(t, location), described)), " "), next
}

// maskURL leaves out ports, and how the path and the commas in createflag are escaped.
func maskURL(t *testing.T, location string) string {
	if location == "" {
		return ""
	}
	u, err := url.Parse(strings.ReplaceAll(location, "%252C", ","))
	must(t, err)
	query := u.Query()
	if host, _, ok := strings.Cut(query.Get("namenoderpcaddress"), ":"); ok {
		query.Set("namenoderpcaddress", host)
	}
	return fmt.Sprintf("%s://%s %q %s", u.Scheme, u.Hostname(), u.Path, query.Encode())
}

var (
	// webVarying are the members whose values differ from one cluster to the next.
	webVarying = regexp.MustCompile(`^(fileId|blockId|blockPoolId|generationStamp|storageID|(info|ipc|xfer)Port|last(Update|BlockReport).*|` +
		`capacity|used|remaining|dfsUsed|blockPoolUsed|xceiverCount)$`)
	recentTime   = regexp.MustCompile(`^\d{13}$`)
	loopbackPort = regexp.MustCompile(`(127\.0\.0\.1):\d+`)
)

// mask returns JSON with its members in order, and without what must vary.
func (r webRequest) mask(t *testing.T, name string, value json.RawMessage) json.RawMessage {
	var object map[string]json.RawMessage
	var list []json.RawMessage
	var text string
	switch {
	case webVarying.MatchString(name), recentTime.Match(value), name == "message" && r.anyWords:
		return json.RawMessage(`"*"`)
	case !json.Valid(value):
		t.Errorf("%s: the answer is not JSON: %s", r.line, value)
	case value[0] == '{' && json.Unmarshal(value, &object) == nil:
		for name, member := range object {
			object[name] = r.mask(t, name, member)
		}
		return webhdfs.AppendJSON(nil, object)
	case value[0] == '[' && json.Unmarshal(value, &list) == nil:
		for i, item := range list {
			list[i] = r.mask(t, name, item)
		}
		return webhdfs.AppendJSON(nil, list)
	case value[0] == '"' && json.Unmarshal(value, &text) == nil:
		text, _, _ = strings.Cut(text, "\n\tat ") // a stack trace
		return webhdfs.AppendJSON(nil, loopbackPort.ReplaceAllString(text, "$1"))
	}
	return value
}
