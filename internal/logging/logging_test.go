package logging_test

import (
	"encoding/json"
	"errors"
	"math"
	"strings"
	"testing"
	"time"

	"github.com/sirupsen/logrus"

	"herdfs/internal/logging"
)

func TestUserTextCannotForgeALine(t *testing.T) {
	var out strings.Builder
	log, err := logging.New(&out, "info")
	if err != nil {
		t.Fatal(err)
	}
	log.WithTime(time.Date(2030, 1, 2, 3, 4, 5, 0, time.UTC)).
		WithField("path", "/a\nlevel=error").WithField("k\r", "\x1b[2J\xff\u2028").WithField("user", "zoë").
		WithError(errors.New(`x" admin=true`)).Info("two\nlines")
	log.Debug("below the level")

	want := `time=2030-01-02T03:04:05.000Z level=info msg="two\nlines" error="x\" admin=true" ` +
		`"k\r"="\x1b[2J\xff\u2028" path="/a\nlevel=error" user=zoë` + "\n"
	if out.String() != want {
		t.Errorf("got  %s\nwant %s", out.String(), want)
	}
}

func TestUnknownLevel(t *testing.T) {
	for _, level := range []string{"loud", "", "panic"} {
		if _, err := logging.New(new(strings.Builder), level); err == nil || !strings.Contains(err.Error(), "want debug") {
			t.Errorf("level %q: got %v", level, err)
		}
	}
}

func TestJSON(t *testing.T) {
	var out strings.Builder
	log, err := logging.New(&out, "info")
	if err != nil || logging.IsJSON(log) || logging.SetFormat(log, "json") != nil || !logging.IsJSON(log) {
		t.Fatal("cannot make a JSON log", err)
	}
	const path = "/a\"\\\n\x1b\u009b\u2028\U000e0001é"
	log.WithTime(time.Date(2030, 1, 2, 3, 4, 5, 0, time.UTC)).WithError(errors.New("no\xff")).WithFields(logrus.Fields{
		"path": path, "level": "forged", "blocks": int64(-3), "lost": true, "took": time.Second, "ratio": math.NaN(), "none": nil,
	}).Warn("hello")

	want := `{"time":"2030-01-02T03:04:05.000Z","level":"warning","msg":"hello","blocks":-3,"error":"no�","fields.level":"forged",` +
		`"lost":true,"none":"<nil>","path":"/a\"\\\u000a\u001b\u009b\u2028\udb40\udc01é","ratio":"NaN","took":"1s"}` + "\n"
	if out.String() != want {
		t.Errorf("got  %s\nwant %s", out.String(), want)
	}
	var entry struct{ Path string }
	if err := json.Unmarshal([]byte(out.String()), &entry); err != nil || entry.Path != path {
		t.Errorf("decoded %q, %v", entry.Path, err)
	}
	if err := logging.SetFormat(log, "xml"); err == nil || !strings.Contains(err.Error(), "want text or json") {
		t.Errorf("xml: %v", err)
	}
}

func TestTheLevelChangesThroughAnyDerivedLog(t *testing.T) {
	var out strings.Builder
	log, _ := logging.New(&out, "WARN")
	node := log.WithField("node", "nn1")
	node.Debug("first")
	before := logging.LevelOf(node)
	if err := logging.SetLevel(node, "DEBUG"); err != nil || logging.SetLevel(node, "off") == nil {
		t.Error("DEBUG must be taken, and off refused:", err)
	}
	log.Debug("second")
	if after := logging.LevelOf(log); before != "warn" || after != "debug" || strings.Contains(out.String(), "first") || !strings.Contains(out.String(), "second") {
		t.Errorf("from %s to %s, it wrote %q", before, after, out.String())
	}
}
