package importer

import (
	"cmp"
	"slices"

	"herdfs/namenode/internal/signing"
	"herdfs/ndbschema"
)

// readSecrets adds the delegation keys and tokens. Like Apache it drops a token whose key is gone.
func (ns *Namespace) readSecrets() error {
	secrets, err := ns.Image.Secrets()
	if err != nil {
		return err
	}
	var keys []ndbschema.SigningKey
	for _, k := range secrets.Keys {
		if id := (ndbschema.SigningKeyID{Cluster: ndbschema.Only, ID: int64(k.ID)}); len(k.Secret) > 0 {
			keys = append(keys, ndbschema.SigningKey{SigningKeyID: id, Secret: ndbschema.Secret(k.Secret), ExpiresAt: k.ExpiresAt})
		}
	}
	slices.SortFunc(keys, func(a, b ndbschema.SigningKey) int { return cmp.Compare(a.ID, b.ID) })

	ns.lastToken = int64(secrets.LastSequence)
	for _, t := range secrets.Tokens {
		ns.lastToken = max(ns.lastToken, int64(t.Sequence))
		i, found := slices.BinarySearchFunc(keys, int64(t.KeyID), func(k ndbschema.SigningKey, id int64) int { return cmp.Compare(k.ID, id) })
		if !found {
			continue
		}
		// Apache keeps a password for each token, and may let its key expire first.
		keys[i].ExpiresAt = max(keys[i].ExpiresAt, t.MaxDate)
		ns.Tokens++
		err := put(ns.tables, ndbschema.DelegationTokens, &ndbschema.DelegationToken{
			Sequence: int64(t.Sequence), Owner: t.Owner, Renewer: t.Renewer, RealUser: t.RealUser,
			IssuedAt: t.IssuedAt, MaxDate: t.MaxDate, KeyID: int64(t.KeyID), ExpiresAt: t.ExpiresAt,
		})
		if err != nil {
			return err
		}
	}
	signing.Config{Interval: ns.Delegation.KeyInterval, Lifetime: ns.Delegation.MaxLifetime}.Adopt(keys, ns.Began)
	for i := range keys {
		if err := put(ns.tables, ndbschema.DelegationKeys, &keys[i]); err != nil {
			return err
		}
	}
	return nil
}
