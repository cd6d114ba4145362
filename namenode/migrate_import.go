package namenode

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"maps"
	"os"
	"strings"
	"time"

	"herdfs/dal"
	"herdfs/internal/host"
	"herdfs/internal/load"
	"herdfs/internal/stores"
	"herdfs/namenode/internal/carry"
	"herdfs/namenode/internal/importer"
	"herdfs/ndbschema"
)

// importCache is the embedded store's cache during an import, which reads no row twice.
const importCache = "8m"

// ImportOptions say what [Import] is to load.
type ImportOptions struct {
	// Source is one of the directories in Apache's dfs.namenode.name.dir, or an image in one.
	Source string
	// Scratch is a directory for sorting. The default is the system's for temporary files.
	Scratch string

	// These make a small image take the paths of a large one.
	sortMemory, stride int
}

// Imported is what [Import] has loaded.
type Imported struct {
	Image         string `json:"image"`
	TransactionID int64  `json:"transactionId"`
	ClusterID     string `json:"clusterId"`
	PoolID        string `json:"poolId"`
	Files         int64  `json:"files"`
	OpenFiles     int64  `json:"openFiles"`
	Directories   int64  `json:"directories"`
	Symlinks      int64  `json:"symlinks"`
	Blocks        int64  `json:"blocks"`
	Tokens        int64  `json:"delegationTokens"`
	// LeftOut counts the image's inodes that no path leads to.
	LeftOut int64 `json:"inodesLeftOut"`
	// Resumed says that an earlier attempt had loaded a part.
	Resumed bool `json:"resumed"`
}

// Import fills an empty store from the image of an Apache namenode, reads it back against the
// image, and only then makes it usable. It logs its progress.
//
// If it refuses the image or finds it damaged, the store is as it was. After any other failure,
// calling it again with the same image resumes the work.
func Import(ctx context.Context, opts Options, what ImportOptions) (_ *Imported, err error) {
	opts.Log, opts.Now = opts.logger(), host.Host{Now: opts.Now}.OrReal().Now
	opts.Settings = maps.Collect(maps.All(opts.Settings))
	opts.Settings[keyCacheSize] = importCache
	s, err := readSettings(opts, true)
	if err != nil {
		return nil, err
	}
	src, err := carry.Open(what.Source)
	if err != nil {
		return nil, err
	}
	im := &importation{opts: opts, what: what, settings: s, src: src}
	defer func() { err = errors.Join(err, im.close()) }()
	if err := im.vet(ctx); err != nil {
		return nil, err
	}
	// Opening a store that is not there creates it, so that waits until the image has proved sound.
	if opts.Store != nil || !stores.Absent(s.store) {
		if err := im.admit(ctx); err != nil {
			return nil, err
		}
	}
	ns, err := importer.Convert(ctx, importer.Config{
		Image: src.Image, Scratch: cmp.Or(what.Scratch, os.TempDir()), SortMemory: what.sortMemory, Log: im.opts.Log,
		Began: im.began, Authenticated: s.security.Kerberos, Delegation: s.Tokens.Delegation,
	})
	if err != nil {
		return nil, err
	}
	defer ns.Close()
	return im.load(ctx, ns)
}

// An importation is one call of [Import].
type importation struct {
	opts     Options
	what     ImportOptions
	settings settings
	src      *carry.Source

	source load.Source
	// began is when the first attempt did.
	began time.Time
	// env is nil until the store is open.
	env *environment
}

// vet refuses a source that cannot be carried over whole.
func (im *importation) vet(ctx context.Context) error {
	dir, file := im.src.Dir, im.src.Image.File
	if dir == nil {
		return fmt.Errorf("%s has no VERSION file beside it, so the cluster's ids are not known: give the name directory", file)
	}
	if id := im.settings.clusterID; id != "" && id != dir.ClusterID {
		return fmt.Errorf("%s is %q, but %s is of the cluster %q", keyClusterID, id, file, dir.ClusterID)
	}
	im.began = im.opts.Now()
	im.opts.Log.WithField("image", file).Info("checking the image")
	report, err := im.opts.judge(ctx, im.src, CheckOptions{})
	if err != nil {
		return err
	}
	for _, finding := range report.Findings {
		if finding.Status == carry.Note {
			im.opts.Log.WithField("count", finding.Count).WithField("first", strings.Join(finding.Items, ", ")).Warn(finding.Detail)
		}
	}
	// A release with another schema would make other rows of the same image.
	im.source = load.Source{Command: "herdfs migrate import", Name: file, Digest: fmt.Sprint(report.MD5, "/", ndbschema.Version)}
	return report.Err()
}

// admit opens the store, and refuses one that is neither empty nor partly loaded from this image.
func (im *importation) admit(ctx context.Context) (err error) {
	if im.env, err = openEnvironment(ctx, im.opts, true); err != nil {
		return err
	}
	if err := load.Admit(ctx, im.env.store, im.source); err != nil {
		return im.env.explainLoad(err)
	}
	earlier, err := dal.View(ctx, im.env.runner, func(tx *dal.Tx) (*ndbschema.Load, error) { return ndbschema.Loads.Get(tx, ndbschema.Only) })
	if earlier != nil {
		im.began = time.UnixMilli(earlier.StartedAt)
	} else if !errors.Is(err, dal.ErrNoTable) {
		return err
	}
	return nil
}

func (im *importation) load(ctx context.Context, ns *importer.Namespace) (*Imported, error) {
	if im.env == nil {
		if err := im.admit(ctx); err != nil {
			return nil, err
		}
	}
	l, err := load.Begin(ctx, im.env.store, im.source, load.Options{Now: func() time.Time { return ns.Began }, Stride: im.what.stride})
	if err != nil {
		return nil, im.env.explainLoad(err)
	}
	id, now := im.src.Dir.Identity, im.opts.Now()
	if err = ns.Load(ctx, l); err == nil {
		err = l.Finish(ctx, func(tx *dal.Tx) error {
			ndbschema.Clusters.Insert(tx, &ndbschema.Cluster{
				Key: ndbschema.Only, ClusterID: id.ClusterID, NamespaceID: int64(id.NamespaceID), PoolID: id.PoolID, CreatedAt: id.CTime,
				Nameservice: im.settings.nameservice, Scheme: ndbschema.BucketScheme(im.settings.scheme),
			})
			ns.Open(tx, now)
			return nil
		})
	}
	if errors.Is(err, load.ErrMismatch) || errors.Is(err, load.ErrSuperseded) {
		return nil, err
	} else if err != nil {
		return nil, fmt.Errorf("the import was cut short, and the same command resumes it: %w", err)
	}
	return &Imported{
		Image: ns.Image.File, TransactionID: ns.Image.TxID, ClusterID: id.ClusterID, PoolID: id.PoolID,
		Files: ns.Files, OpenFiles: ns.OpenFiles, Directories: ns.Directories, Symlinks: ns.Symlinks, Blocks: ns.Blocks, Tokens: ns.Tokens,
		LeftOut: ns.LeftOut, Resumed: l.Resumed,
	}, nil
}

func (im *importation) close() error {
	if im.env == nil {
		return im.src.Close()
	}
	return errors.Join(im.src.Close(), im.env.close())
}

// explainLoad names the store in the loader's refusals.
func (env *environment) explainLoad(err error) error {
	if errors.Is(err, load.ErrFormatted) || errors.Is(err, load.ErrUnfinished) {
		return env.storeIs(err)
	}
	return err
}
