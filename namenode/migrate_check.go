package namenode

import (
	"context"
	"errors"
	"net/netip"

	"herdfs/internal/config"
	"herdfs/namenode/internal/carry"
	"herdfs/namenode/internal/hostlists"
)

// CheckOptions are for [CheckImage].
type CheckOptions struct {
	// Paths is the most that a finding lists. The default is 20.
	Paths int
	// Datanode, if set, reads the settings that a datanode would.
	Datanode func(*config.Config)
}

// CheckImage is for herdfs migrate check. It says what of an Apache cluster would not carry
// over, given its name directory or an image, and its settings. It changes nothing.
func CheckImage(ctx context.Context, opts Options, path string, check CheckOptions) (*carry.Report, error) {
	src, err := carry.Open(path)
	if err != nil {
		return nil, err
	}
	report, err := opts.judge(ctx, src, check)
	return report, errors.Join(err, src.Close())
}

// judge is also what an import refuses by.
func (o Options) judge(ctx context.Context, src *carry.Source, check CheckOptions) (*carry.Report, error) {
	conf, err := o.loadConfig()
	if err != nil {
		return nil, err
	}
	// The survey hears the errors.
	namenode := func(conf *config.Config) {
		_, _ = settingsOf(conf, o, false)
		_, _, _ = hostlists.Read(ctx, conf.Reader(), noLookups{})
	}
	return carry.Check(ctx, src, carry.Options{Conf: conf, Namenode: namenode, Datanode: check.Datanode, Paths: check.Paths})
}

// noLookups leaves the names of datanodes for the doctor to try.
type noLookups struct{}

func (noLookups) LookupNetIP(context.Context, string, string) ([]netip.Addr, error) { return nil, nil }
