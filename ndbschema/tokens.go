package ndbschema

import (
	"fmt"
	"io"

	"herdfs/dal"
)

// MaxSecret is the most bytes in a [Secret].
const MaxSecret = 64

// A Secret is the bytes of a key.
type Secret string

// Format keeps it out of logs and errors.
func (Secret) Format(f fmt.State, _ rune) { _, _ = io.WriteString(f, "(secret)") }

// A SigningKeyID names a key within its table. A later key has a higher ID.
type SigningKeyID struct {
	Cluster int64 // always Only
	ID      int64
}

// A SigningKey makes the passwords of tokens. Each of its times is 0 until it is known.
type SigningKey struct {
	SigningKeyID
	Secret Secret
	// PublishedAt is when the row was known to be on disk. Until then the key is not used.
	PublishedAt int64
	// ActiveAt is when it began to sign. It does so until a later key begins.
	ActiveAt int64
	// ExpiresAt is when the last of its tokens expires. It is an estimate until the key retires.
	ExpiresAt int64
}

// The keys of block tokens, and of delegation tokens. Whoever can read them can forge tokens.
var (
	BlockKeys      = signingKeys(44, "block_keys")
	DelegationKeys = signingKeys(45, "delegation_keys")
)

// signingKeys has the cluster's one row guard all keys, so that there is one line of succession.
func signingKeys(id byte, name string) *dal.Table[SigningKeyID, SigningKey] {
	return dal.NewTable(dal.TableSpec[SigningKeyID, SigningKey]{
		ID:    id,
		Name:  name,
		Guard: Clusters,
		KeyOf: func(k *SigningKey) *SigningKeyID { return &k.SigningKeyID },
		Key: func(k *SigningKeyID, c *dal.Columns) {
			c.Int("cluster", &k.Cluster)
			c.Int("id", &k.ID)
		},
		Values: func(k *SigningKey, c *dal.Columns) {
			c.Bytes("secret", MaxSecret, (*string)(&k.Secret))
			c.Int("published_at", &k.PublishedAt)
			c.Int("active_at", &k.ActiveAt)
			c.Int("expires_at", &k.ExpiresAt)
		},
		GuardAll:        true,
		FullyReplicated: true,
	})
}

// A DelegationToken is the fields of a token's identifier, and its state. Its password is not stored.
type DelegationToken struct {
	Sequence                 int64
	Owner, Renewer, RealUser string
	IssuedAt, MaxDate        int64
	KeyID                    int64
	// ExpiresAt moves with each renewal.
	ExpiresAt int64
	// CancelledAt is 0 for a token that stands.
	CancelledAt int64
}

// DelegationTokens needs no guard, since its keys come from a counter.
var DelegationTokens = dal.NewTable(dal.TableSpec[int64, DelegationToken]{
	ID:    46,
	Name:  "delegation_tokens",
	KeyOf: func(t *DelegationToken) *int64 { return &t.Sequence },
	Key:   intKey("sequence_number"),
	Values: func(t *DelegationToken, c *dal.Columns) {
		c.Bytes("owner", MaxText, &t.Owner)
		c.Bytes("renewer", MaxText, &t.Renewer)
		c.Bytes("real_user", MaxText, &t.RealUser)
		c.Int("issued_at", &t.IssuedAt)
		c.Int("max_date", &t.MaxDate)
		c.Int("key_id", &t.KeyID)
		c.Int("expires_at", &t.ExpiresAt)
		c.Int("cancelled_at", &t.CancelledAt)
	},
})
