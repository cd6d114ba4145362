package service

import (
	"context"
	"net"
	"time"

	"herdfs/internal/blockio"
	"herdfs/internal/blockserver"
	"herdfs/internal/handshake"
	"herdfs/internal/hdfspb"
	"herdfs/internal/tokens"
	"herdfs/namenode/internal/blocks"
	"herdfs/namenode/internal/chore"
	"herdfs/namenode/internal/contents"
	"herdfs/namenode/internal/mover"
)

const (
	// transferTimeout is how long a datanode may take over a small block.
	transferTimeout = 10 * time.Second
	// moveRest lets files gather, so that they share transactions.
	moveRest = 100 * time.Millisecond
)

// SmallFileSettings say which files the store holds, and how they are served.
type SmallFileSettings struct {
	Memory, Disk contents.Allowance
	Grace        time.Duration
	Serving      blockserver.Limits
	// Handshake applies to all the namenode's data transfers, whichever way they go.
	Handshake handshake.Settings
}

// assembleSmallFiles builds the mover and the data port, once the namespace is there.
func (p *Parts) assembleSmallFiles() {
	protection := p.settings.SmallFiles.Handshake
	transfers := blockio.New(blockio.Options{
		Name: mover.ClientName, Dial: p.dial, Timeout: transferTimeout, Handshake: protection, Keys: protection.OwnKeys(p.keyringOf),
	})
	p.mover = mover.New(mover.Config{
		Grace: p.settings.SmallFiles.Grace, Quarantine: p.settings.Quarantine.Time,
		Zone: p.settings.Zone, Runner: p.runner, Nodes: p.nodes, Budget: p.namespace.Budget,
		Transfers: transfers, PoolID: p.cluster.PoolID, Keyring: p.keyring,
		Now: p.namespace.Now, Log: p.log, Placement: p.namespace.PlacementOf, Release: p.namespace.ReleaseBlock,
		Corrupt: p.reports.Corrupt, Condemned: p.namespace.Condemned,
	})
	p.dataPort = blockserver.New(blockserver.Options{
		Limits: p.settings.SmallFiles.Serving, Role: "namenode", Log: p.log, Handshake: protection, Keyrings: p.keyringOf, Open: p.openBlock,
	})
}

// keyringOf answers for any pool, since the keyring itself refuses the tokens of another.
func (p *Parts) keyringOf(string) (*tokens.Keyring, error) { return p.keyring, nil }

func (p *Parts) smallFileChores() []chore.Chore {
	refresh := func(ctx context.Context) error {
		_, _, err := p.namespace.Budget.Refresh(ctx)
		return err
	}
	return []chore.Chore{
		{Name: "small files", Round: p.member.AmongHearers(p.mover.Round), Interval: time.Second, Rest: moveRest, Bell: p.bells.moving},
		{Name: "small files' eviction", Round: p.member.AmongHearers(p.mover.EvictAll), Interval: time.Second, Rest: moveRest, Bell: p.bells.evicting},
		{Name: "small files' intake", Round: p.member.AsLeader(p.namespace.WorkOffIntakes), Interval: time.Second, Rest: moveRest, Bell: p.bells.taking},
		{Name: "small files' budget", Round: refresh, Interval: time.Second, Delay: time.Second},
	}
}

// Divert takes the connections to the RPC ports that open as data transfers do.
func (p *Parts) Divert(opening []byte) func(context.Context, net.Conn) {
	return p.dataPort.Divert(opening)
}

func (p *Parts) openBlock(ctx context.Context, named *hdfspb.ExtendedBlock) (blockserver.Block, error) {
	if barred := p.member.View().Barred; barred != nil {
		return nil, barred
	}
	ref, err := p.blockRef(named)
	if err != nil {
		return nil, err
	}
	content, err := p.mover.Read(ctx, *ref)
	if err != nil {
		return nil, err
	}
	return blockserver.InMemory(content.Checksum, content.Data), nil
}

// copyOut readies a stored block for an append.
func (p *Parts) copyOut(ctx context.Context, blockID int64) (blocks.Copies, error) {
	if err := p.checkHearing(p.nodes.Roster()); err != nil {
		return blocks.Copies{}, err
	}
	return p.mover.CopyOut(ctx, blockID)
}
