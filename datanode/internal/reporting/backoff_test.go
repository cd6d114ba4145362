package reporting

import (
	"io"
	"testing"
	"time"

	"herdfs/hadooprpc"
)

func TestBackoff(t *testing.T) {
	const limit = time.Minute
	var b backoff
	for _, step := range []struct {
		what  string
		err   error
		times int
		want  time.Duration
	}{
		{"a long absence", io.EOF, 50, maxRedialPause},
		{"a return", errRegister, 1, firstPause},
		{"endless orders to register", errRegister, 50, limit},
		{"a new absence", io.EOF, 1, maxRedialPause},
		{"endless refusals", &hadooprpc.Error{}, 50, limit},
	} {
		var got time.Duration
		for range step.times {
			got = b.after(step.err, limit)
		}
		if got < step.want/2 || got > step.want {
			t.Errorf("after %s the pause is %v, want from half of %v to all of it", step.what, got, step.want)
		}
	}
}
