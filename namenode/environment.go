package namenode

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"math"
	"sync"

	"github.com/sirupsen/logrus"

	"herdfs/dal"
	"herdfs/internal/host"
	"herdfs/internal/logging"
	"herdfs/internal/security"
	"herdfs/internal/stores"
	"herdfs/namenode/internal/gauges"
	"herdfs/namenode/internal/upgrade"
	"herdfs/ndbschema"
)

// An environment is what both formatting and serving begin with.
type environment struct {
	settings settings
	schema   ndbschema.Schema
	guard    *upgrade.Guard
	host     host.Host
	log      logrus.FieldLogger
	store    dal.Store
	users    *storeUsers
	runner   *dal.Runner
	meters   *gauges.Meters
	// sole means that no other namenode, in any process, has the store open.
	sole bool
}

// openEnvironment creates a store only if it is told to, so that a mistyped path
// or a disk that is not mounted leaves nothing behind.
func openEnvironment(ctx context.Context, opts Options, create bool) (env *environment, err error) {
	env = &environment{
		log: opts.logger(), host: host.Host{Now: opts.Now, Listen: opts.Listen, Dial: opts.Dial}.OrReal(),
		store: opts.Store, users: &storeUsers{count: 1}, meters: gauges.NewMeters(),
	}
	env.schema = *cmp.Or(opts.schema, new(ndbschema.Current()))
	env.guard = upgrade.NewGuard(env.schema)
	if env.settings, err = readSettings(opts, create); err != nil {
		return nil, err
	}
	if err := env.logIn(ctx, create); err != nil {
		return nil, err
	}
	switch {
	case opts.Beside != nil:
		err = env.share(opts.Beside.env)
	case env.store == nil:
		err = env.open(ctx, create)
	}
	if err != nil {
		return nil, err
	}
	env.runner = env.meteredRunner(env.settings.batchSize, env.meters.NoteBatch)
	return env, nil
}

func (o Options) logger() logrus.FieldLogger {
	if o.Log == nil {
		return logrus.StandardLogger()
	}
	return o.Log
}

// logIn settles who the namenode is, and so the superuser. Formatting needs only the name.
func (env *environment) logIn(ctx context.Context, formatting bool) (err error) {
	s := &env.settings
	if formatting {
		s.Users.Superuser, err = s.security.ServerUser(ctx, s.principal, s.loginHost)
		return err
	}
	if s.Login, err = security.NewServer(ctx, s.security, s.principal, s.loginHost, env.host); err != nil {
		return err
	}
	s.Users.Superuser = s.Login.User()
	return nil
}

// hintRows returns how many hints a cache of so many bytes may hold. The default size, which
// is given as 0, comes to [dal.DefaultHintRows].
func hintRows(cacheSize int64) int {
	const bytesPerHint = 768 // with the slack of its map, and of the heap between collections
	if cacheSize == 0 {
		return dal.DefaultHintRows
	}
	return int(max(1, min(cacheSize/bytesPerHint, math.MaxInt32)))
}

func (env *environment) newRunner(batchSize int) *dal.Runner {
	return env.meteredRunner(batchSize, nil)
}

func (env *environment) meteredRunner(batchSize int, onBatch func(dal.Batch)) *dal.Runner {
	return dal.NewRunner(env.store, dal.Options{
		BatchSize:    batchSize,
		HintRows:     hintRows(env.settings.cacheSize),
		Reserve:      env.settings.reserve,
		DiskReserve:  env.settings.diskReserve,
		Now:          env.host.Now,
		KeepsMoments: true,
		Vet:          env.guard.Vet,
		Log:          env.log,
		OnConflict:   func(err error) { env.log.WithError(err).Warn(logging.Conflict) },
		OnBatch:      onBatch,
	})
}

func (env *environment) open(ctx context.Context, create bool) (err error) {
	if !create && stores.Absent(env.settings.store) {
		return env.storeIs(ErrNotFormatted)
	}
	env.store, err = stores.Open(ctx, env.settings.store, env.schema.Layouts,
		stores.Options{Log: env.log, Dial: env.host.Dial, Zone: env.settings.Zone, CacheSize: env.settings.cacheSize})
	_, env.sole = env.store.(dal.LocalStore)
	return err
}

func (env *environment) share(other *environment) error {
	if !other.users.join() {
		return errors.New("the namenode in Options.Beside has closed its store")
	}
	env.store, env.users, env.settings.store = other.store, other.users, other.settings.store
	return nil
}

func (env *environment) upgrader() upgrade.Upgrader {
	return upgrade.Upgrader{Schema: env.schema, Store: env.store, Runner: env.runner, Now: env.host.Now, Log: env.log}
}

func (env *environment) storeIs(state error) error {
	return fmt.Errorf("the store %s is %w", stores.Redact(env.settings.store), state)
}

func (env *environment) close() error {
	env.runner.Close()
	if last := env.users.leave(); !last {
		return nil
	}
	return env.store.Close()
}

// storeUsers counts the environments that share an open store.
type storeUsers struct {
	mu    sync.Mutex
	count int
}

// join reports false if the last user has left.
func (u *storeUsers) join() bool {
	u.mu.Lock()
	defer u.mu.Unlock()
	if u.count > 0 {
		u.count++
	}
	return u.count > 0
}

func (u *storeUsers) leave() (last bool) {
	u.mu.Lock()
	defer u.mu.Unlock()
	u.count--
	return u.count == 0
}
