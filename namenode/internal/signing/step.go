package signing

import (
	"crypto/rand"
	"encoding/binary"
	"slices"
	"time"

	"herdfs/dal"
	"herdfs/ndbschema"
)

const (
	secretSize = 32
	// Ids have 31 bits on the wire. The first is random, so that a datanode does not mistake
	// a key for one that it has from an earlier namenode of the pool.
	firstIDs = 1 << 30
	// mostDropped bounds a transaction.
	mostDropped = 256
)

// A step is one transaction's worth of rotation.
type step struct {
	*Keeper
	now time.Time
	// onDisk are the rows that may be published.
	onDisk  []ndbschema.SigningKey
	firstID int64
}

func (k *Keeper) newStep(onDisk []ndbschema.SigningKey) step {
	return step{k, k.Now(), onDisk, 1 + int64(binary.BigEndian.Uint32(random(4))%firstIDs)}
}

func (s step) apply(tx *dal.Tx) error {
	keys, err := s.scan(tx)
	if err != nil {
		return err
	}
	put, drop := s.plan(keys)
	for _, key := range put {
		if len(keys) == 0 || key.ID > keys[len(keys)-1].ID {
			s.Table.Insert(tx, &key)
		} else {
			s.Table.Put(tx, &key)
		}
	}
	for _, key := range drop {
		s.Table.Delete(tx, key.SigningKeyID)
	}
	return nil
}

// plan returns the rows to write and to delete, given all that there are.
func (s step) plan(before []ndbschema.SigningKey) (put, drop []ndbschema.SigningKey) {
	keys, now := slices.Clone(before), s.now.UnixMilli()
	for i := range keys {
		if key := &keys[i]; key.PublishedAt == 0 && slices.Contains(s.onDisk, *key) {
			key.PublishedAt, key.ExpiresAt = now, s.expiry(2)
		}
	}
	i := current(keys)
	if i+1 < len(keys) && s.isDue(&keys[i+1], i < 0) {
		if i >= 0 {
			// The estimate may be the longer if the lifetime has been cut since.
			keys[i].ExpiresAt = max(keys[i].ExpiresAt, s.expiry(0))
		}
		i++
		keys[i].ActiveAt, keys[i].ExpiresAt = now, s.expiry(1)
	}
	for len(keys) < max(i, 0)+2 { // the current key and the next
		keys = append(keys, s.successor(keys))
	}
	for j, key := range keys {
		switch {
		case j >= len(before) || key != before[j]:
			put = append(put, key)
		case j < i && key.ExpiresAt < now && len(drop) < mostDropped:
			drop = append(drop, key)
		}
	}
	return put, drop
}

// isDue reports whether the next key is to begin signing.
func (s step) isDue(next *ndbschema.SigningKey, first bool) bool {
	if next.PublishedAt == 0 || first {
		return next.PublishedAt != 0
	}
	return s.now.Sub(time.UnixMilli(next.PublishedAt)) >= s.Interval && s.now.Sub(s.opened) >= s.Settle
}

// expiry returns when a key that retires in so many intervals is no longer needed. One more is
// allowed for all who sign with it to hear that it has retired.
func (s step) expiry(intervals int) int64 {
	return s.now.Add(time.Duration(intervals+1)*s.Interval + s.Lifetime).UnixMilli()
}

// Adopt makes a line of succession of the keys that another namenode has signed with, given in
// order of id. The last goes on signing until one of ours takes over.
func (c Config) Adopt(keys []ndbschema.SigningKey, now time.Time) {
	for i := range keys {
		keys[i].PublishedAt, keys[i].ActiveAt = now.UnixMilli(), now.UnixMilli()
	}
	if last := len(keys) - 1; last >= 0 {
		keys[last].ExpiresAt = max(keys[last].ExpiresAt, step{Keeper: &Keeper{Config: c}, now: now}.expiry(1))
	}
}

func (s step) successor(keys []ndbschema.SigningKey) ndbschema.SigningKey {
	id := s.firstID
	if len(keys) > 0 {
		id = keys[len(keys)-1].ID + 1
	}
	return ndbschema.SigningKey{SigningKeyID: ndbschema.SigningKeyID{Cluster: ndbschema.Only, ID: id}, Secret: ndbschema.Secret(random(secretSize))}
}

func random(n int) []byte {
	b := make([]byte, n)
	rand.Read(b)
	return b
}
