package logging_test

import (
	"errors"
	"strings"
	"testing"
	"time"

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
