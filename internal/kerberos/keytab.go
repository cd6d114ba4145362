package kerberos

import (
	"cmp"
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/jcmturner/gokrb5/v8/types"

	"herdfs/internal/kerberos/internal/aeskey"
)

// A keytab is one principal's usable keys, the newest version first. There is at least one.
type keytab []versionedKey

type versionedKey struct {
	aeskey.Key
	version uint32
}

type keytabEntry struct {
	principal Principal
	version   uint32
	key       types.EncryptionKey
}

func (c *Config) watchKeytab(path string, p Principal) *watched[keytab] {
	return &watched[keytab]{path: path, load: func(path string) (*keytab, error) { return c.loadKeytab(path, p) }}
}

func readKeytab(path string) ([]keytabEntry, error) {
	b, err := readFile(path)
	if err != nil {
		return nil, fmt.Errorf("cannot read the keytab: %w", err)
	}
	entries, err := parseKeytab(b)
	if err != nil {
		return nil, fmt.Errorf("the keytab %s %w", path, err)
	}
	return entries, nil
}

func (c *Config) loadKeytab(path string, p Principal) (*keytab, error) {
	entries, err := readKeytab(path)
	if err != nil {
		return nil, err
	}
	var keys keytab
	var others []string
	var unusable error
	for _, e := range entries {
		if e.principal != p {
			others = append(others, e.principal.String())
			continue
		}
		key, err := c.key(e.key)
		if err != nil {
			unusable = err
			continue
		}
		keys = append(keys, versionedKey{key, e.version})
	}
	switch {
	case len(keys) > 0:
		slices.SortStableFunc(keys, func(a, b versionedKey) int { return cmp.Compare(b.version, a.version) })
		return &keys, nil
	case unusable != nil:
		return nil, fmt.Errorf("the keytab %s has no usable key for %v: %w", path, p, unusable)
	}
	return nil, fmt.Errorf("the principal %v is not in the keytab %s, which has %s", p, path, someOf(others))
}

func someOf(names []string) string {
	const most = 5
	slices.Sort(names)
	names = slices.Compact(names)
	if len(names) > most {
		return fmt.Sprintf("%s and %d more", strings.Join(names[:most], ", "), len(names)-most)
	}
	return cmp.Or(strings.Join(names, ", "), "no keys")
}

// parseKeytab is ours because gokrb5's puts the file, keys and all, in its errors.
func parseKeytab(b []byte) (entries []keytabEntry, err error) {
	file := newCursor(b)
	if file.Number(2) != 0x0502 {
		return nil, errors.New("is not in the format that kadmin and ktutil write")
	}
	for len(file.Rest) > 0 {
		size := int32(file.Number(4))
		if size == 0 {
			break
		}
		if size < 0 { // the hole that a removed entry leaves
			file.Take(uint32(-size))
			continue
		}
		record := newCursor(file.Take(uint32(size)))
		e := keytabEntry{principal: record.principal(2)}
		record.Take(4 + 4) // the name's type, and when the entry was written
		e.version = record.Number(1)
		e.key = types.EncryptionKey{KeyType: int32(record.Number(2)), KeyValue: record.Counted(2)}
		if record.Short {
			return nil, errors.New("is cut short or damaged")
		}
		e.version = cmp.Or(record.Number(4), e.version) // the whole of it may follow
		if e.principal != (Principal{}) {
			entries = append(entries, e)
		}
	}
	return entries, nil
}

// decrypt tries the version that data names and then the others, since keytabs for Active
// Directory are often misnumbered. Its error completes a sentence that begins with what data is.
func (k keytab) decrypt(usage uint32, data types.EncryptedData) ([]byte, error) {
	version, typ := uint32(data.KVNO), aeskey.Type(data.EType)
	for _, named := range []bool{true, false} {
		for _, key := range k {
			if (key.version == version) != named {
				continue
			}
			if plain, ok := key.Decrypt(usage, data); ok {
				return plain, nil
			}
		}
	}
	hasVersion := func(key versionedKey) bool { return key.version == version || version == 0 }
	switch {
	case version > k[0].version:
		return nil, fmt.Errorf("is for key version (kvno) %d, but the newest in the keytab is %d: the key has been changed, so export the keytab again", version, k[0].version)
	case !slices.ContainsFunc(k, hasVersion):
		return nil, fmt.Errorf("is for key version (kvno) %d, which is no longer in the keytab (its newest is %d): get a new ticket with kinit", version, k[0].version)
	case !slices.ContainsFunc(k, func(key versionedKey) bool { return hasVersion(key) && key.Type() == typ }):
		return nil, fmt.Errorf("needs a key of type %v, which the keytab lacks: export the keytab again", typ)
	}
	return nil, errors.New("cannot be decrypted: the keytab's key is not the KDC's: export the keytab again")
}
