package balancer

import (
	"context"
	"errors"
	"fmt"
	"time"

	"herdfs/internal/blockio"
	"herdfs/internal/hdfspb"
	"herdfs/internal/tokens"
	"herdfs/internal/turn"
)

const (
	// fetchesPerRotation is how often block keys are fetched in the time that one is current.
	fetchesPerRotation = 4
	// leastKeyAge keeps a datanode that refuses every token from causing a fetch for each move.
	leastKeyAge = time.Second
)

// A carrier orders the moves of one namespace, under tokens that it mints from the namespace's
// block keys. It is safe for concurrent use.
type carrier struct {
	space     *namespace
	options   tokens.KeyringOptions
	datanodes *blockio.Client

	fetching turn.Lock
	keys     *blockKeys // nil until the first move
}

// blockKeys are what a namenode said at one time.
type blockKeys struct {
	ring     *tokens.Keyring // nil if tokens are off
	encrypt  bool
	fetched  time.Time
	rotation time.Duration
}

func newCarrier(space *namespace, c Config) *carrier {
	k := &carrier{space: space, options: tokens.KeyringOptions{Algorithm: c.Handshake.Algorithm}}
	k.datanodes = blockio.New(blockio.Options{
		Name: clientPrefix, Dial: c.Dial, UseHostnames: c.UseHostnames, Handshake: c.Handshake, Keys: k.encryptionKey,
	})
	return k
}

// copy has a move's target fetch its block. If the token is refused, it tries once more.
func (k *carrier) copy(ctx context.Context, m *move) error {
	target := blockio.Replica{Node: m.to.info, StorageType: m.to.storageType}
	for refused := false; ; refused = true {
		keys, err := k.current(ctx, refused)
		if err != nil {
			return err
		}
		block, on := m.block, tokens.Storages{Types: []hdfspb.StorageType{m.to.storageType}}
		// Apache's target shows the same token to the datanode that it copies from.
		block.Token = keys.ring.Mint(clientPrefix, block.Proto(), on, tokens.Replace, tokens.Copy)
		if err = k.datanodes.Replace(ctx, block, target, m.via.info, m.from.uuid); refused || !errors.Is(err, tokens.ErrInvalid) {
			return err
		}
	}
}

// encryptionKey is a [herdfs/internal/handshake.KeySource].
func (k *carrier) encryptionKey(ctx context.Context, _ string, refused *hdfspb.DataEncryptionKey) (*hdfspb.DataEncryptionKey, error) {
	keys, err := k.current(ctx, refused != nil)
	if err != nil || !keys.encrypt {
		return nil, err
	}
	return keys.ring.NewEncryptionKey()
}

// current returns the keys, which it fetches if they are old, or have just been refused.
func (k *carrier) current(ctx context.Context, refused bool) (*blockKeys, error) {
	if err := k.fetching.Take(ctx); err != nil {
		return nil, err
	}
	defer k.fetching.End()
	if k.keys == nil || k.keys.due(refused) {
		keys, err := k.fetch(ctx)
		if err != nil {
			return nil, fmt.Errorf("getting the block keys: %w", err)
		}
		k.keys = keys
	}
	return k.keys, nil
}

func (keys *blockKeys) due(refused bool) bool {
	age := time.Since(keys.fetched)
	return refused && age >= leastKeyAge || keys.ring != nil && age >= keys.rotation/fetchesPerRotation
}

func (k *carrier) fetch(ctx context.Context) (*blockKeys, error) {
	s, keys := k.space, &blockKeys{fetched: time.Now()}
	var resp hdfspb.GetBlockKeysResponse
	if err := s.read(ctx, s.keys, "getBlockKeys", new(hdfspb.GetBlockKeysRequest), &resp); err != nil || !resp.Keys.GetIsBlockTokenEnabled() {
		return keys, err
	}
	var defaults hdfspb.GetServerDefaultsResponse
	if err := s.read(ctx, s.files, "getServerDefaults", new(hdfspb.GetServerDefaultsRequest), &defaults); err != nil {
		return nil, err
	}
	keys.ring, keys.encrypt = tokens.NewKeyring(s.pool, k.options), defaults.ServerDefaults.GetEncryptDataTransfer()
	keys.rotation = time.Duration(resp.Keys.GetKeyUpdateInterval()) * time.Millisecond
	return keys, keys.ring.Set(resp.Keys)
}
