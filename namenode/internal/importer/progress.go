package importer

import (
	"context"
	"time"

	"github.com/sirupsen/logrus"
)

const (
	// reportInterval is the time between lines on one stage.
	reportInterval = 5 * time.Second
	// stepsPerLook is how many steps pass between looks at the clock and the context.
	stepsPerLook = 1 << 12
)

// A stage is a part of an import, whose progress is logged.
type stage struct {
	ctx         context.Context
	log         logrus.FieldLogger
	name        string
	done, total int64
	reported    time.Time
}

func beginStage(ctx context.Context, log logrus.FieldLogger, name string, total int64) *stage {
	s := &stage{ctx: ctx, log: log, name: name, total: total}
	s.report()
	return s
}

// step counts one more, and fails if the import has been interrupted.
func (s *stage) step() error {
	if s.done++; s.done%stepsPerLook != 0 {
		return nil
	}
	if time.Since(s.reported) >= reportInterval {
		s.report()
	}
	return context.Cause(s.ctx)
}

func (s *stage) report() {
	s.reported = time.Now()
	s.log.WithFields(logrus.Fields{"done": s.done, "of": s.total}).Info(s.name)
}
