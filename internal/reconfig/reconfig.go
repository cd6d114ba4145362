// Package reconfig is a server's side of `dfsadmin -reconfig`: it reads the
// configuration again, and applies the settings that can change while it runs.
package reconfig

import (
	"context"
	"errors"
	"sync"
	"time"

	"github.com/sirupsen/logrus"

	"herdfs/internal/config"
	"herdfs/internal/hdfspb"
	"herdfs/internal/panics"
)

// The methods, which take an empty request. The first also has an empty response.
const (
	StartMethod      = "startReconfiguration"
	StatusMethod     = "getReconfigurationStatus"
	PropertiesMethod = "listReconfigurableProperties"
)

// A Property is a setting that can change.
type Property struct {
	Key string
	// Apply puts a new configuration's value in force. If it fails, the next run tries again.
	Apply func(context.Context, *config.Config) error
	// Unsettled, if set, reports whether there is work to do even for the same value.
	Unsettled func() bool
}

// Options configure a [Service].
type Options struct {
	// Current is what the server started with, and Load reads it again.
	Current    *config.Config
	Load       func() (*config.Config, error)
	Properties []Property
	Now        func() time.Time
	Log        logrus.FieldLogger
}

// A Service runs one reconfiguration at a time, and remembers how the last went.
type Service struct {
	opts    Options
	inForce map[string]string // only the run under way uses it
	running sync.WaitGroup

	mu     sync.Mutex
	cancel context.CancelFunc // nil unless a run is under way
	closed bool
	status *hdfspb.GetReconfigurationStatusResponse // replaced, never changed
}

// New returns a service that has yet to run.
func New(opts Options) *Service {
	s := &Service{opts: opts, inForce: map[string]string{}, status: &hdfspb.GetReconfigurationStatusResponse{StartTime: new(int64)}}
	for _, p := range opts.Properties {
		s.inForce[p.Key] = opts.Current.Reader().String(p.Key, "")
	}
	return s
}

// Properties answers [PropertiesMethod].
func (s *Service) Properties() *hdfspb.ListReconfigurablePropertiesResponse {
	resp := new(hdfspb.ListReconfigurablePropertiesResponse)
	for _, p := range s.opts.Properties {
		resp.Name = append(resp.Name, p.Key)
	}
	return resp
}

// Status answers [StatusMethod].
func (s *Service) Status() *hdfspb.GetReconfigurationStatusResponse {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.status
}

// Start reads the configuration and begins to apply it. The work outlives ctx.
func (s *Service) Start(ctx context.Context) error {
	conf, err := s.opts.Load()
	if err != nil {
		return err
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	switch {
	case s.closed:
		return errors.New("the server is stopping")
	case s.cancel != nil:
		return errors.New("another reconfiguration is running")
	}
	ctx, cancel := context.WithCancel(context.WithoutCancel(ctx))
	started := s.opts.Now().UnixMilli()
	s.cancel, s.status = cancel, &hdfspb.GetReconfigurationStatusResponse{StartTime: &started}
	s.running.Go(func() {
		defer cancel()
		changes := s.apply(ctx, conf)
		s.mu.Lock()
		defer s.mu.Unlock()
		s.cancel = nil
		s.status = &hdfspb.GetReconfigurationStatusResponse{StartTime: &started, EndTime: new(s.opts.Now().UnixMilli()), Changes: changes}
	})
	return nil
}

func (s *Service) apply(ctx context.Context, conf *config.Config) (changes []*hdfspb.GetReconfigurationStatusConfigChange) {
	for _, p := range s.opts.Properties {
		r := conf.Reader()
		from, to := s.inForce[p.Key], r.String(p.Key, "")
		err := r.Err()
		if err == nil && from == to && (p.Unsettled == nil || !p.Unsettled()) {
			continue
		}
		if err == nil {
			err = panics.Contain(s.opts.Log, "reconfiguration", func() error { return p.Apply(ctx, conf) })
		}
		change := &hdfspb.GetReconfigurationStatusConfigChange{Name: &p.Key, OldValue: &from, NewValue: &to}
		changes = append(changes, change)
		log := s.opts.Log.WithFields(logrus.Fields{"key": p.Key, "from": from, "to": to})
		if err != nil {
			change.ErrorMessage = new(err.Error())
			log.WithError(err).Error("cannot change a setting")
			continue
		}
		s.inForce[p.Key] = to
		log.Info("changed a setting")
	}
	return changes
}

// Close cancels the run that is under way, if any, and waits for it.
func (s *Service) Close() {
	s.mu.Lock()
	s.closed = true
	if s.cancel != nil {
		s.cancel()
	}
	s.mu.Unlock()
	s.running.Wait()
}
