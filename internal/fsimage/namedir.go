package fsimage

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strconv"
	"strings"

	"herdfs/internal/javaprops"
)

const (
	currentDir  = "current"
	scratchDir  = "current.partial"
	versionFile = "VERSION"
	seenFile    = "seen_txid"
	storageType = "NAME_NODE"
)

var imageName = regexp.MustCompile(`^fsimage_(rollback_)?(\d{1,19})$`)

// A NameDir is one of the directories in dfs.namenode.name.dir.
type NameDir struct {
	Identity
	// Current is its folder that holds VERSION, the images and by default the edits.
	Current string
	// Image is the path of its newest image, and ImageTxID the transaction in that name.
	Image     string
	ImageTxID int64
	// SeenTxID is a transaction that the namenode has reached: the first of its last segment.
	SeenTxID int64
	// Rollback is the path of what is kept to undo an upgrade that is not finalized, if any is.
	Rollback string
	// Interrupted is the path of what an upgrade, rollback or checkpoint left half done, if any did.
	Interrupted string
}

// ReadNameDir describes a name directory, given that or its folder "current". It takes no lock.
func ReadNameDir(dir string) (*NameDir, error) {
	d := &NameDir{Current: currentOf(dir)}
	if abs, err := filepath.Abs(d.Current); err == nil && filepath.Base(abs) == currentDir {
		d.findTransitions(filepath.Dir(abs))
	} else {
		d.findTransitions(dir)
	}
	if err := d.read(); err != nil {
		if d.Interrupted != "" {
			err = fmt.Errorf("%w; %s shows that a change was interrupted, which Apache's namenode mends when it starts", err, d.Interrupted)
		}
		return nil, fmt.Errorf("name directory %s: %w", dir, err)
	}
	return d, nil
}

// HasVersion reports whether a folder has a VERSION file, as "current" in a name directory does.
func HasVersion(dir string) bool { return exists(filepath.Join(dir, versionFile)) }

// LockFile returns the file that a running namenode holds a lock on.
func (d *NameDir) LockFile() string { return filepath.Join(d.Current, "..", "in_use.lock") }

// Owns fails for an image that is of another namespace, or not the one that its name says.
func (d *NameDir) Owns(img *Image) error {
	if img.NamespaceID != d.NamespaceID {
		return &Error{img.File, sectionInfo, fmt.Errorf("it is of namespace %d, but %s is of %d", img.NamespaceID, d.Current, d.NamespaceID)}
	}
	if img.File == d.Image && img.TxID != d.ImageTxID {
		return &Error{img.File, sectionInfo, fmt.Errorf("it ends at transaction %d, which is not the one in its name", img.TxID)}
	}
	return nil
}

func exists(path string) bool {
	_, err := os.Lstat(path)
	return err == nil
}

func currentOf(dir string) string {
	if current := filepath.Join(dir, currentDir); exists(current) {
		return current
	}
	return dir
}

func (d *NameDir) findTransitions(root string) {
	if path := filepath.Join(root, "previous"); exists(path) {
		d.Rollback = path
	}
	for _, name := range []string{"previous.tmp", "removed.tmp", "finalized.tmp", "lastcheckpoint.tmp"} {
		if path := filepath.Join(root, name); exists(path) {
			d.Interrupted = path
		}
	}
}

func (d *NameDir) read() (err error) {
	if d.Identity, err = readIdentity(filepath.Join(d.Current, versionFile)); err != nil {
		return err
	}
	if d.SeenTxID, err = readSeen(filepath.Join(d.Current, seenFile)); err != nil {
		return err
	}
	entries, err := os.ReadDir(d.Current)
	if err != nil {
		return err
	}
	for _, entry := range entries {
		match := imageName.FindStringSubmatch(entry.Name())
		if match == nil {
			continue
		}
		path := filepath.Join(d.Current, entry.Name())
		txID, err := strconv.ParseInt(match[2], 10, 64)
		switch {
		case err != nil:
			return fmt.Errorf("%s: %w", path, err)
		case match[1] != "":
			d.Rollback = path
		case d.Image == "" || txID > d.ImageTxID:
			d.Image, d.ImageTxID = path, txID
		}
	}
	if d.Image == "" {
		return fmt.Errorf("%s holds no fsimage", d.Current)
	}
	return nil
}

// readSeen takes a missing file for 0, as Apache does.
func readSeen(file string) (int64, error) {
	text, err := os.ReadFile(file)
	if errors.Is(err, fs.ErrNotExist) {
		return 0, nil
	} else if err != nil {
		return 0, err
	}
	txID, err := strconv.ParseInt(strings.TrimSpace(string(text)), 10, 64)
	if err != nil || txID < 0 {
		return 0, fmt.Errorf("%s holds %.40q, which is not a transaction's number", file, text)
	}
	return txID, nil
}

func readIdentity(file string) (Identity, error) {
	text, err := os.ReadFile(file)
	if err != nil {
		return Identity{}, err
	}
	p := javaprops.Parse(text)
	if p["storageType"] != storageType {
		return Identity{}, fmt.Errorf("%s has storageType %q, where a namenode's has %s", file, p["storageType"], storageType)
	}
	number := func(key string, bits int) int64 {
		n, parseErr := strconv.ParseInt(p[key], 10, bits)
		if parseErr != nil {
			err = fmt.Errorf("%s has %s %q, which is not a number of %d bits", file, key, p[key], bits)
		}
		return n
	}
	id := Identity{
		Layout:      int32(number("layoutVersion", 32)),
		NamespaceID: int32(number("namespaceID", 32)),
		ClusterID:   p["clusterID"],
		PoolID:      p["blockpoolID"],
		CTime:       number("cTime", 64),
	}
	if err != nil {
		return Identity{}, err
	}
	if err := id.check(); err != nil {
		return Identity{}, fmt.Errorf("%s: %w", file, err)
	}
	return id, nil
}

func (id Identity) check() error {
	if id.ClusterID == "" || id.PoolID == "" {
		return errors.New("a clusterID and a blockpoolID are needed")
	}
	return checkLayout(id.Layout)
}

// CreateNameDir begins a name directory from which Apache's namenode can start, with an image and
// no edits. The directory must be missing or empty, but for any of the paths in beside.
func CreateNameDir(dir string, id Identity, beside ...string) (*Writer, error) {
	if err := id.check(); err != nil {
		return nil, err
	}
	if err := os.MkdirAll(dir, 0o700); err != nil {
		return nil, err
	}
	entries, err := os.ReadDir(dir)
	if err != nil {
		return nil, err
	}
	for _, entry := range entries {
		name := entry.Name()
		isEntry := func(path string) bool { return sameFile(path, filepath.Join(dir, name)) }
		if name != scratchDir && name != "lost+found" && !slices.ContainsFunc(beside, isEntry) {
			return nil, fmt.Errorf("%s is not empty: it holds %q", dir, name)
		}
	}
	return newWriter(filepath.Join(dir, scratchDir), newNameDir{dir, id})
}

func sameFile(a, b string) bool {
	infoA, errA := os.Stat(a)
	infoB, errB := os.Stat(b)
	return errA == nil && errB == nil && os.SameFile(infoA, infoB)
}

type newNameDir struct {
	dir string
	Identity
}

func (d newNameDir) complete(h *Header) string {
	h.Layout, h.NamespaceID = d.Layout, d.NamespaceID
	return fmt.Sprintf("fsimage_%019d", h.TxID)
}

func (d newNameDir) publish(scratch, name string, h Header) (string, error) {
	version := javaprops.Format(map[string]string{
		"storageType":   storageType,
		"layoutVersion": fmt.Sprint(d.Layout),
		"namespaceID":   fmt.Sprint(d.NamespaceID),
		"clusterID":     d.ClusterID,
		"blockpoolID":   d.PoolID,
		"cTime":         fmt.Sprint(d.CTime),
	})
	err := errors.Join(
		writeSynced(filepath.Join(scratch, versionFile), version),
		writeSynced(filepath.Join(scratch, seenFile), fmt.Appendln(nil, h.TxID)),
		syncDir(scratch),
	)
	if err != nil {
		return "", err
	}
	current := filepath.Join(d.dir, currentDir)
	if err := os.Rename(scratch, current); err != nil {
		return "", err
	}
	return filepath.Join(current, name), errors.Join(syncDir(d.dir), syncDir(filepath.Join(d.dir, "..")))
}
