package balancer

import (
	"strings"
	"testing"
	"time"

	"herdfs/internal/bubble"
)

func TestARunPostsItsProgress(t *testing.T) {
	bubble.Test(t, func(t *testing.T) {
		f, began := newFake(60, 20), time.Now()
		look := func(path string) (file *LockFile, _ error) {
			f.change(func() {
				if f.file != nil && path == balancing.path() {
					file = &LockFile{XAttrs: map[string][]byte{"user.herdfs.holder": f.file.mark.GetValue(), "user.herdfs.progress": f.file.notice}}
				}
			})
			return file, nil
		}
		ended := make(chan Report, 1)
		go func() {
			report, _ := f.balancer().Balance(t.Context(), Options{Goal: goal})
			ended <- report
		}()
		var last Holder
		for ; len(ended) == 0; time.Sleep(touchInterval) {
			if holders, _ := Holders(look); len(holders) > 0 {
				last = holders[0]
			}
		}
		moved, n := (<-ended).Bytes, last.Notice
		if n == nil || last.Role != "balancer" || !strings.HasPrefix(last.Process, "process ") {
			t.Fatalf("the holder was %+v", last)
		}
		if moved == 0 || n.Copied != moved || n.Total != moved || n.Round == 0 || n.Threshold != goal.Threshold || !n.Began.Equal(began) {
			t.Errorf("it moved %d bytes, and last posted %+v", moved, n)
		}
		if holders, _ := Holders(look); holders != nil {
			t.Errorf("after the run there are %+v", holders)
		}
	})
}

func TestALockWithoutASoundNotice(t *testing.T) {
	for _, notice := range []string{"", "null", `{"round": "one"}`} {
		holders, err := Holders(func(string) (*LockFile, error) {
			return &LockFile{XAttrs: map[string][]byte{"user.herdfs.progress": []byte(notice)}}, nil
		})
		if err != nil || len(holders) != 2 || holders[1] != (Holder{Role: "mover"}) {
			t.Errorf("%q gives %+v, %v", notice, holders, err)
		}
	}
}
