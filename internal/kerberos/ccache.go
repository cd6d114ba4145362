package kerberos

import (
	"cmp"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"strconv"
	"strings"
	"time"

	"github.com/jcmturner/gokrb5/v8/types"

	"herdfs/internal/kerberos/internal/aeskey"
	"herdfs/internal/kerberos/internal/der"
)

// ErrNoCredentials means that there is no ticket cache.
var ErrNoCredentials = errors.New("no Kerberos ticket")

// A ticketCache is what kinit wrote.
type ticketCache struct {
	client  Principal
	tickets []*ticket
}

// cachePath returns the file that a cache's name stands for. An empty name means the user's own.
func (c *Config) cachePath(name string) (string, error) {
	if name = cmp.Or(name, os.Getenv("KRB5CCNAME")); name != "" {
		return cacheFile(name)
	}
	uid := strconv.Itoa(os.Getuid())
	usual := "/tmp/krb5cc_" + uid
	tokens := strings.NewReplacer("%{uid}", uid, "%{USERID}", uid, "%{euid}", strconv.Itoa(os.Geteuid()),
		"%{TEMP}", os.TempDir(), "%{username}", os.Getenv("USER"))
	path, err := cacheFile(tokens.Replace(cmp.Or(c.setting("default_ccache_name"), usual)))
	if err != nil {
		// Java reads this file whatever krb5.conf says, so Hadoop's users may have it.
		if _, missing := os.Stat(usual); missing == nil {
			return usual, nil
		}
	}
	return path, err
}

func cacheFile(name string) (string, error) {
	kind, path, ok := strings.Cut(name, ":")
	switch {
	case !ok || filepath.IsAbs(name):
		return name, nil
	case kind == "FILE":
		return path, nil
	case kind == "DIR" && strings.HasPrefix(path, ":"):
		return path[1:], nil
	case kind == "DIR":
		primary, _ := readFile(filepath.Join(path, "primary")) // without it, the cache has the usual name
		return filepath.Join(path, cmp.Or(strings.TrimSpace(string(primary)), "tkt")), nil
	}
	return "", fmt.Errorf("the ticket cache %q is not a file, and only files can be read: set KRB5CCNAME=FILE:/tmp/krb5cc_%d and run kinit", name, os.Getuid())
}

func loadCache(path string) (*ticketCache, error) {
	b, err := readFile(path)
	if errors.Is(err, fs.ErrNotExist) {
		return nil, fmt.Errorf("%w: the ticket cache %s does not exist: run kinit", ErrNoCredentials, path)
	} else if err != nil {
		return nil, fmt.Errorf("cannot read the ticket cache: %w", err)
	}
	cache, err := parseCache(b)
	if err != nil {
		return nil, fmt.Errorf("the ticket cache %s %w", path, err)
	}
	return cache, nil
}

// parseCache reads versions 3 and 4 of MIT's format. gokrb5's parser panics on a file that kinit
// is still writing.
func parseCache(b []byte) (*ticketCache, error) {
	file := newCursor(b)
	version := file.Number(2)
	if version == 0x0504 {
		file.Counted(2) // the header
	} else if version != 0x0503 {
		return nil, errors.New("is not in the format that kinit writes: run kinit")
	}
	principal := func() Principal {
		file.Take(4) // the name's type
		return file.principal(4)
	}
	moment := func() time.Time { return time.Unix(int64(file.Number(4)), 0) }
	cache := &ticketCache{client: principal()}
	var unusable error
	for len(file.Rest) > 0 {
		client, t := principal(), &ticket{service: principal()}
		key := types.EncryptionKey{KeyType: int32(file.Number(2))}
		if version == 0x0503 {
			file.Take(2) // the type again
		}
		key.KeyValue = file.Counted(4)
		authenticated, start := moment(), moment()
		t.end, t.renewUntil = moment(), moment()
		file.Take(1 + 4) // whether it is user-to-user, and its flags
		for range 2 {    // addresses, and authorization data
			for n := file.Number(4); n > 0 && !file.Short; n-- {
				file.Take(2)
				file.Counted(4)
			}
		}
		encoded := file.Counted(4)
		file.Counted(4) // a second ticket
		// Notes that the library keeps in the cache look like tickets, but do not decode.
		if client != cache.client || !der.Decode(&t.wire, encoded) {
			continue
		}
		var err error
		if t.key, err = aeskey.New(key); err != nil {
			unusable = err
			continue
		}
		t.refresh = halfway(time.Unix(max(authenticated.Unix(), start.Unix()), 0), t.end)
		cache.tickets = append(cache.tickets, t)
	}
	switch {
	case file.Short:
		return nil, errors.New("is cut short or damaged: run kinit")
	case cache.client == Principal{}:
		return nil, errors.New("is for a principal whose form Hadoop does not allow")
	case len(cache.tickets) == 0 && unusable != nil:
		return nil, fmt.Errorf("has no usable ticket: %w", unusable)
	case len(cache.tickets) == 0:
		return nil, errors.New("has no tickets: run kinit")
	}
	return cache, nil
}
