package reconfig_test

import (
	"context"
	"errors"
	"fmt"
	"io"
	"maps"
	"testing"
	"testing/synctest"
	"time"

	"github.com/sirupsen/logrus"

	"herdfs/internal/bubble"
	"herdfs/internal/config"
	"herdfs/internal/reconfig"
)

func newService(t *testing.T, settings map[string]string, properties ...reconfig.Property) *reconfig.Service {
	t.Helper()
	load := func() (*config.Config, error) { return config.Load("", maps.Clone(settings)) }
	current, err := load()
	if err != nil {
		t.Fatal(err)
	}
	log := logrus.New()
	log.SetOutput(io.Discard)
	s := reconfig.New(reconfig.Options{Current: current, Load: load, Properties: properties, Now: time.Now, Log: log})
	t.Cleanup(s.Close)
	return s
}

func TestOnlyWhatDiffersFromTheValueInForceIsApplied(t *testing.T) {
	bubble.Test(t, func(t *testing.T) {
		var failure error
		unsettled := false
		apply := func(context.Context, *config.Config) error { return failure }
		settings := map[string]string{"a": "1", "b": "1"}
		s := newService(t, settings,
			reconfig.Property{Key: "a", Apply: apply},
			reconfig.Property{Key: "b", Apply: apply, Unsettled: func() bool { return unsettled }})
		run := func(want string) {
			t.Helper()
			if err := s.Start(t.Context()); err != nil {
				t.Fatal(err)
			}
			synctest.Wait()
			got := ""
			for _, c := range s.Status().Changes {
				got += fmt.Sprintf("%s:%s>%s:%s;", c.GetName(), c.GetOldValue(), c.GetNewValue(), c.GetErrorMessage())
			}
			if got != want || s.Status().EndTime == nil {
				t.Errorf("got %q, ending at %v; want %q", got, s.Status().EndTime, want)
			}
		}
		settings["other"] = "2"
		run("")
		settings["a"], failure = "2", errors.New("no")
		run("a:1>2:no;")
		failure = nil
		run("a:1>2:;")
		run("")
		unsettled = true
		run("b:1>1:;")
	})
}

func TestOneRunsAtATimeUntilItIsClosed(t *testing.T) {
	bubble.Test(t, func(t *testing.T) {
		s := newService(t, nil, reconfig.Property{
			Key: "a", Unsettled: func() bool { return true },
			Apply: func(ctx context.Context, _ *config.Config) error {
				<-ctx.Done()
				return ctx.Err()
			},
		})
		if s.Status().GetStartTime() != 0 {
			t.Errorf("before any run: %v", s.Status())
		}
		call, end := context.WithCancel(t.Context())
		if err := s.Start(call); err != nil {
			t.Fatal(err)
		}
		end()
		synctest.Wait()
		if err := s.Start(t.Context()); err == nil || s.Status().GetStartTime() == 0 || s.Status().EndTime != nil {
			t.Errorf("during a run, another gives %v and the status is %v", err, s.Status())
		}
		s.Close()
		if err := s.Start(t.Context()); err == nil || s.Status().EndTime == nil {
			t.Errorf("once closed, a run gives %v and the status is %v", err, s.Status())
		}
	})
}
