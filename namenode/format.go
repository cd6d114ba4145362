package namenode

import (
	"cmp"
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"math"
	mathrand "math/rand/v2"
	"strings"

	"herdfs/dal"
	"herdfs/internal/load"
	"herdfs/internal/stores"
	"herdfs/namenode/internal/namespace"
	"herdfs/ndbschema"
)

var (
	// ErrFormatted means that [Format] found a namespace, and left it alone.
	ErrFormatted = load.ErrFormatted
	// ErrNotFormatted means that [Start] found no namespace.
	ErrNotFormatted = errors.New("not formatted")

	errNotUpgraded = errors.New("yet to be upgraded")
)

// Format makes an empty namespace in the store, whose root belongs to the user
// who runs it or, under Kerberos, to the namenode's. It never removes anything.
func Format(ctx context.Context, opts Options) (err error) {
	env, err := openEnvironment(ctx, opts, true)
	if err != nil {
		return err
	}
	defer func() { err = errors.Join(err, env.close()) }()

	formatted := env.storeIs(ErrFormatted)
	if _, err := readVersion(ctx, env); !errors.Is(err, ErrNotFormatted) {
		return cmp.Or(err, formatted)
	}
	if err := env.store.CreateTables(ctx); err != nil {
		return err
	}
	now, policy := env.host.Now(), env.settings.Users
	cluster := &ndbschema.Cluster{
		Key:         ndbschema.Only,
		ClusterID:   cmp.Or(env.settings.clusterID, "CID-"+strings.ToLower(rand.Text())),
		NamespaceID: 1 + mathrand.Int64N(math.MaxInt32),
		// Datanodes want an address here, but no one machine owns the namespace.
		PoolID:      fmt.Sprintf("BP-%d-127.0.0.1-%d", mathrand.Int32(), now.UnixMilli()),
		CreatedAt:   now.UnixMilli(),
		Nameservice: env.settings.nameservice,
		Scheme:      ndbschema.BucketScheme(env.settings.scheme),
	}
	err = env.runner.Update(ctx, func(tx *dal.Tx) error {
		if version, err := ndbschema.Versions.Get(tx, ndbschema.Only); version != nil || err != nil {
			return cmp.Or(err, formatted)
		}
		ndbschema.Versions.Insert(tx, env.schema.Fresh())
		ndbschema.Clusters.Insert(tx, cluster)
		namespace.CreateRoot(tx, policy.Superuser, policy.Supergroup, now)
		return nil
	})
	if err != nil {
		return err
	}
	env.log.WithField("cluster", cluster.ClusterID).WithField("pool", cluster.PoolID).Info("namespace formatted")
	if env.settings.clusterID == "" && len(env.settings.siblings) > 0 {
		env.log.Warnf("this namespace begins a new cluster. Datanodes can serve the other nameservices too only if those are formatted with --cluster-id %s", cluster.ClusterID)
	}
	return env.store.Sync(ctx)
}

// readVersion returns the version of a store that this release may use.
func readVersion(ctx context.Context, env *environment) (*ndbschema.StoredVersion, error) {
	version, err := dal.View(ctx, env.runner, func(tx *dal.Tx) (*ndbschema.StoredVersion, error) {
		version, err := ndbschema.Versions.Get(tx, ndbschema.Only)
		if version == nil {
			return nil, err
		}
		if err := version.Admits(env.schema.Version()); err != nil {
			return nil, fmt.Errorf("%s: %w", stores.Redact(env.settings.store), err)
		}
		if err = load.Check(tx); errors.Is(err, load.ErrUnfinished) {
			err = env.storeIs(err)
		}
		return version, err
	})
	if errors.Is(err, dal.ErrNoTable) || (err == nil && version == nil) {
		return nil, env.storeIs(ErrNotFormatted)
	}
	return version, err
}

// openCluster is [readCluster] for a namenode, which first upgrades the store if need be.
func openCluster(ctx context.Context, env *environment) (*ndbschema.Cluster, error) {
	if _, err := readVersion(ctx, env); err != nil {
		return nil, err
	}
	if err := env.upgrader().Prepare(ctx, env.sole); err != nil {
		return nil, fmt.Errorf("%s: %w", stores.Redact(env.settings.store), err)
	}
	return readCluster(ctx, env)
}

// readCluster returns the identity of a namespace whose tables this release can read as they are.
func readCluster(ctx context.Context, env *environment) (*ndbschema.Cluster, error) {
	name := stores.Redact(env.settings.store)
	version, err := readVersion(ctx, env)
	if err != nil {
		return nil, err
	}
	if own := env.schema.Version(); version.Version < own || version.Rewritten < own-1 {
		return nil, fmt.Errorf("%w from schema version %d to %d, which a namenode of this release does as it starts", env.storeIs(errNotUpgraded), version.Rewritten, own)
	}
	return dal.View(ctx, env.runner, func(tx *dal.Tx) (*ndbschema.Cluster, error) {
		cluster, err := ndbschema.Clusters.Get(tx, ndbschema.Only)
		if err == nil && cluster == nil {
			err = fmt.Errorf("%w: %s has a schema version and no cluster", dal.ErrCorrupt, name)
		}
		return cluster, err
	})
}
