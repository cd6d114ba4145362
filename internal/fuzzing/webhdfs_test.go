package fuzzing_test

import (
	"errors"
	"math"
	"net/http"
	"net/url"
	"strings"
	"testing"
	"unicode/utf8"

	"herdfs/hadooprpc"
	"herdfs/internal/config"
	"herdfs/internal/fuzzing"
	"herdfs/internal/webhdfs"
)

// FuzzWebHDFS is here because that package's own tests link a whole cluster, all of which the
// fuzzer would instrument, and search for coverage after every input.
func FuzzWebHDFS(f *testing.F) {
	conf, err := config.Load("", nil)
	if err != nil {
		f.Fatal(err)
	}
	settings := webhdfs.ReadSettings(conf.Reader())
	queries := func(method string, seeds ...string) fuzzing.Parser {
		return fuzzing.Parser{Name: method, Seeds: fuzzing.Seeds(seeds...), Try: func(t *testing.T, query []byte) {
			q, err := settings.Parse(&http.Request{Method: method, URL: &url.URL{Path: webhdfs.Prefix + "/a", RawQuery: string(query)}})
			checkRequest(t, q, err)
		}}
	}
	fuzzing.Run(f, []fuzzing.Parser{
		queries(http.MethodGet, "op=open&user.name=ann&offset=1&length=null&buffersize=9&encoding=hex&fsaction=r-x&xattr.name=a&XATTR.name=%C3%A9"),
		queries(http.MethodPut,
			"op=CREATE&permission=1777&replication=3&blocksize=512&overwrite=TRUE&createflag=create%252Coverwrite",
			"destination=//a/b/&renameoptions=OVERWRITE&aclspec=default:user:bob:rw-,mask::r--&namespacequota=-1&accesstime=5",
		),
		queries(http.MethodPost, "op=truncate&newlength=7&sources=/a,/b&noredirect=true"),
		queries(http.MethodDelete, "op=delete&recursive=false&delegation=a;b"),
	})
}

// checkRequest checks that a refusal names its parameter, and that all else is within its range.
func checkRequest(t *testing.T, q *webhdfs.Request, err error) {
	if err != nil {
		if refusal, ok := errors.AsType[*hadooprpc.Error](err); !ok || refusal.Class != webhdfs.IllegalArgument || !strings.Contains(refusal.Message, "webhdfs parameter") {
			t.Errorf("the refusal is %#v", err)
		}
		return
	}
	numbers := q.Offset >= 0 && min(q.Length, q.NewLength, q.BlockSize, q.Replication, q.Permission, q.NameQuota, q.SpaceQuota, q.AccessTime) >= -1 &&
		max(q.Permission, q.Unmasked) <= 0o1777 && q.Replication <= math.MaxInt16 && q.BufferSize <= math.MaxInt32
	texts := utf8.ValidString(strings.Join(append(q.XAttrNames, q.Op, q.Owner, q.Sources, q.Destination, q.StartAfter), " ")) &&
		(q.Destination == "" || q.Destination[0] == '/') && !strings.Contains(q.Destination, "//")
	if !numbers || !texts {
		t.Errorf("accepted %+v", q)
	}
}
