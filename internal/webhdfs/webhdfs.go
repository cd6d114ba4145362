// Package webhdfs is what the two halves of WebHDFS share: its URLs, parameters, settings and
// errors. A namenode answers for the namespace, and sends whoever wants a file's bytes on to a
// datanode.
package webhdfs

import (
	"bytes"
	"encoding/json"
	"net/http"
	"net/url"
	"strconv"
	"strings"
)

// Prefix comes before the path in every URL.
const Prefix = "/webhdfs/v1"

// The types of content.
const (
	TypeJSON  = "application/json"
	TypeBytes = "application/octet-stream"
)

// EscapePath returns a path as it must be in a URL. It escapes more than is required, since
// servers and clients disagree on what "+", ";" and "=" mean in one.
func EscapePath(path string) string {
	return strings.NewReplacer("+", "%20", "%2F", "/").Replace(url.QueryEscape(path))
}

// CheckPath refuses a path that no file can have, and that a client might tidy into another's.
// Over RPC ".." may follow an inode's id, but then it leads to a directory.
func CheckPath(path string) error {
	names := strings.Split(strings.TrimSuffix(path, "/"), "/")[1:]
	for _, name := range names {
		if name == "" || name == "." || name == ".." || strings.Contains(name, ":") {
			return Errorf(InvalidPath, "Invalid path name %s", path)
		}
	}
	return nil
}

// AppendJSON adds v to b. As in Apache's answers, "&", "<" and ">" stand for themselves.
func AppendJSON[T any](b []byte, v T) []byte {
	out := bytes.NewBuffer(b)
	encoder := json.NewEncoder(out)
	encoder.SetEscapeHTML(false)
	if err := encoder.Encode(v); err != nil {
		panic(err) // T is not a type that JSON can hold.
	}
	return bytes.TrimSuffix(out.Bytes(), []byte("\n"))
}

// Reply answers with an object whose one member is value.
func Reply[T any](w http.ResponseWriter, name string, value T) {
	body := AppendJSON(nil, map[string]T{name: value})
	w.Header().Set("Content-Type", TypeJSON)
	w.Header().Set("Content-Length", strconv.Itoa(len(body)))
	_, _ = w.Write(body) // The caller may have gone.
}
