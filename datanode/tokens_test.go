package datanode_test

import (
	"bytes"
	"context"
	"errors"
	"io"
	"maps"
	"net"
	"slices"
	"testing"

	"google.golang.org/protobuf/proto"

	"herdfs/hadooprpc"
	"herdfs/internal/blockio"
	"herdfs/internal/handshake"
	"herdfs/internal/hdfspb"
	"herdfs/internal/tokens"
	"herdfs/internal/tokens/tokenstest"
	"herdfs/internal/transfer"
)

const badToken = hdfspb.Status_ERROR_ACCESS_TOKEN

var tokensOn = settings{"dfs.block.access.token.enable": "true"}

func withKey(id int32) func(*namenodeState) {
	return func(s *namenodeState) { s.keys = tokenstest.Keys(id) }
}

func keyUpdate(id int32) *hdfspb.DatanodeCommand {
	return &hdfspb.DatanodeCommand{
		CmdType: hdfspb.DatanodeCommand_KeyUpdateCommand.Enum(), KeyUpdateCmd: &hdfspb.KeyUpdateCommand{Keys: tokenstest.Keys(id)},
	}
}

// mint returns a token under a key, for any storage.
func mint(t *testing.T, key int32, b *hdfspb.ExtendedBlock, modes ...tokens.Mode) *hdfspb.Token {
	return tokenstest.Keyring(t, b.GetPoolId(), tokens.KeyringOptions{}, key).Mint("ann", b, tokens.Storages{}, modes...)
}

// signed gives a write a token under key 1.
func signed(t *testing.T, op *hdfspb.OpWriteBlock) *hdfspb.OpWriteBlock {
	op.Header.BaseHeader.Token = mint(t, 1, op.Header.BaseHeader.Block, tokens.Write)
	return op
}

// askRead returns the answer to a read of a block with a token under a key.
func (n *node) askRead(b *hdfspb.ExtendedBlock, key int32) *hdfspb.BlockOpResponse {
	op := readOp(0, 0, 0)
	op.Header.BaseHeader = &hdfspb.BaseHeader{Block: b, Token: mint(n.t, key, b, tokens.Read)}
	return n.dial().request(transfer.OpReadBlock, op)
}

// wrongTokens returns tokens that must not allow a mode on a block, by part of the reason.
func wrongTokens(t *testing.T, b *hdfspb.ExtendedBlock, mode tokens.Mode) map[string]*hdfspb.Token {
	others := slices.DeleteFunc([]tokens.Mode{tokens.Read, tokens.Write, tokens.Copy, tokens.Replace}, func(m tokens.Mode) bool { return m == mode })
	elsewhere := proto.CloneOf(b)
	elsewhere.PoolId = new(otherPool)
	altered := mint(t, 1, block(999), mode)
	altered.Identifier = mint(t, 1, b, mode).Identifier
	old := tokenstest.Keyring(t, testPool, tokens.KeyringOptions{Now: tokenstest.Yesterday}, 1)
	return map[string]*hdfspb.Token{
		"no block token":    nil,
		"does not apply":    mint(t, 1, block(999), mode),
		"does not allow":    mint(t, 1, b, others...),
		"is not for pool":   mint(t, 1, elsewhere, mode),
		"expired":           old.Mint("ann", b, tokens.Storages{}, mode),
		"password":          altered,
		"unknown block key": mint(t, 2, b, mode),
	}
}

// TestWhoMayUseEachOp has a row for every op that a datanode serves, and for every way to write.
func TestWhoMayUseEachOp(t *testing.T) {
	// The node serves the other pool too, under the same key.
	nn := startNamenode(t, withKey(1))
	n := newNode(t, nn, federation(nn, startNamenode(t, servingOtherPool, withKey(1))))
	maps.Copy(n.opts.Settings, tokensOn)
	must(t, n.start())
	peer := startNode(t, startNamenode(t, withKey(1)), tokensOn)
	data := []byte("data")

	type request func(h *hdfspb.ClientOperationHeader, storage *string) proto.Message
	write := func(at stage, client string) request {
		return func(h *hdfspb.ClientOperationHeader, storage *string) proto.Message {
			op := resumeOp(0, at, stamp+1, len(data), len(data))
			op.Header, op.StorageId, h.ClientName = h, storage, &client
			return op
		}
	}
	finalized := func(id uint64) { n.put(signed(t, writeOp(id, crc32c)), data) }
	absent := func(uint64) {}
	rows := []struct {
		op        transfer.Op
		mode      tokens.Mode
		onStorage bool // it names the storage that it is to write to
		streams   bool // the data comes before any answer
		prepare   func(id uint64)
		request   request
	}{
		{transfer.OpReadBlock, tokens.Read, false, false, finalized, func(h *hdfspb.ClientOperationHeader, _ *string) proto.Message {
			return &hdfspb.OpReadBlock{Header: h, Offset: new(uint64), Len: new(uint64(len(data)))}
		}},
		{transfer.OpBlockChecksum, tokens.Read, false, false, finalized, func(h *hdfspb.ClientOperationHeader, _ *string) proto.Message {
			return &hdfspb.OpBlockChecksum{Header: h.BaseHeader}
		}},
		{transfer.OpCopyBlock, tokens.Copy, false, false, finalized, func(h *hdfspb.ClientOperationHeader, _ *string) proto.Message {
			return &hdfspb.OpCopyBlock{Header: h.BaseHeader}
		}},
		{transfer.OpTransferBlock, tokens.Copy, true, false, finalized, func(h *hdfspb.ClientOperationHeader, storage *string) proto.Message {
			return &hdfspb.OpTransferBlock{Header: h, Targets: infos([]*node{peer}), TargetStorageIds: []string{*storage}}
		}},
		{
			transfer.OpReplaceBlock, tokens.Replace, true, false, func(id uint64) { peer.put(signed(t, writeOp(id, crc32c)), data) },
			func(h *hdfspb.ClientOperationHeader, storage *string) proto.Message {
				return &hdfspb.OpReplaceBlock{Header: h.BaseHeader, DelHint: new("source"), Source: peer.info(), StorageId: storage}
			},
		},
		{transfer.OpWriteBlock, tokens.Write, true, false, absent, write(create, "test")},
		{transfer.OpWriteBlock, tokens.Write, true, false, finalized, write(appending, "test")},
		{transfer.OpWriteBlock, tokens.Write, true, false, finalized, write(appendRecovery, "test")},
		{transfer.OpWriteBlock, tokens.Write, true, false, finalized, write(closeRecovery, "test")},
		{
			transfer.OpWriteBlock, tokens.Write, true, false, func(id uint64) { n.open(signed(t, writeOp(id, crc32c))).sendOK(transfer.Header{}, data) },
			write(streamingRecovery, "test"),
		},
		{transfer.OpWriteBlock, tokens.Write, true, true, absent, write(hdfspb.OpWriteBlock_TRANSFER_RBW, "test")},
		{transfer.OpWriteBlock, tokens.Write, true, true, absent, write(hdfspb.OpWriteBlock_TRANSFER_FINALIZED, "test")},
		{transfer.OpWriteBlock, tokens.Write, true, true, absent, write(create, "")}, // re-replication
	}

	listed, keyring := map[transfer.Op]bool{}, tokenstest.Keyring(t, testPool, tokens.KeyringOptions{}, 1)
	for i, row := range rows {
		listed[row.op] = true
		id := uint64(i + 1)
		row.prepare(id)
		b := block(id)
		b.NumBytes = new(uint64(len(data)))
		ask := func(token *hdfspb.Token) *client {
			h, c := header(b), n.dial()
			h.BaseHeader.Token, c.checksum = token, crc32c
			must(t, transfer.WriteRequest(c.conn, row.op, row.request(h, new("DS-1"))))
			if row.streams {
				c.raw(c.packet(transfer.Header{}, data).Bytes())
				c.raw(c.packet(transfer.Header{Offset: int64(len(data)), Last: true}, nil).Bytes())
			}
			return c
		}
		on := func(kind hdfspb.StorageType, id string) *hdfspb.Token {
			return keyring.Mint("ann", b, tokens.Storages{Types: []hdfspb.StorageType{kind}, IDs: []string{id}}, row.mode)
		}
		wrong := wrongTokens(t, b, row.mode)
		if row.onStorage {
			wrong["storage of types"], wrong["for the storages"] = on(hdfspb.StorageType_SSD, "DS-1"), on(hdfspb.StorageType_DISK, "DS-2")
		}
		before, peerBefore := n.filesOf(id), peer.filesOf(id)
		for reason, token := range wrong {
			c := ask(token)
			wantStatus(t, c.response(), badToken, reason)
			if rest, err := io.ReadAll(c.in); len(rest) > 0 || err != nil {
				t.Errorf("row %d, %s: the refusal was followed by %q, %v", i, reason, rest, err)
			}
			must(t, c.conn.Close())
		}
		if !maps.Equal(before, n.filesOf(id)) || !maps.Equal(peerBefore, peer.filesOf(id)) {
			t.Errorf("row %d: a refused %s changed the disk", i, row.op)
		}

		c := ask(on(hdfspb.StorageType_DISK, "DS-1"))
		if _, err := c.in.Peek(1); errors.Is(err, io.EOF) { // as a re-replication ends
			wantStatus(t, n.askRead(b, 1), success, "")
			continue
		}
		resp := c.response()
		for resp.GetStatus() == hdfspb.Status_IN_PROGRESS {
			resp = c.response()
		}
		wantStatus(t, resp, success, "")
	}
	for op := range 256 {
		if c := n.dial(); !listed[transfer.Op(op)] {
			wantStatus(t, c.request(transfer.Op(op), header(block(1))), hdfspb.Status_ERROR_UNSUPPORTED, "")
			must(t, c.conn.Close())
		}
	}
}

func TestTokenIsCheckedAgainOnAReusedConnection(t *testing.T) {
	n := startNode(t, startNamenode(t, withKey(1)), tokensOn)
	n.put(signed(t, writeOp(1, crc32c)), []byte("mine"))
	n.put(signed(t, writeOp(2, crc32c)), []byte("yours"))
	c, op := n.dial(), readOp(1, 0, 4)
	op.Header.BaseHeader.Token = mint(t, 1, block(1), tokens.Read)
	c.read(op)
	op.Header.BaseHeader.Block = block(2)
	wantStatus(t, c.request(transfer.OpReadBlock, op), badToken, "does not apply")
}

func TestRefusalDownstreamNamesItsNode(t *testing.T) {
	first, second := startNode(t, startNamenode(t, withKey(1)), tokensOn), startNode(t, startNamenode(t, withKey(2)), tokensOn)
	resp := first.dial().request(transfer.OpWriteBlock, signed(t, writeOp(1, crc32c, second)))
	wantStatus(t, resp, badToken, "unknown block key")
	wantList(t, []string{resp.GetFirstBadLink()}, second.TransferAddr())
}

func TestKeysComeFromEveryNamenode(t *testing.T) {
	active := startNamenode(t, withKey(1))
	standby := startNamenode(t, withKey(-5), func(s *namenodeState) { s.role = hdfspb.NNHAStatusHeartbeat_STANDBY })
	n := startNode(t, active, settings{
		"dfs.block.access.token.enable": "true", "dfs.nameservices": "ns", "dfs.ha.namenodes.ns": "a,b",
		"dfs.namenode.rpc-address.ns.a": active.addr, "dfs.namenode.rpc-address.ns.b": standby.addr,
	})
	must(t, n.WaitKnown(t.Context()))
	n.put(signed(t, writeOp(1, crc32c)), nil)
	wantStatus(t, n.askRead(block(1), 2), badToken, "unknown block key")
	active.send(keyUpdate(2))
	standby.send(keyUpdate(-4))
	for _, key := range []int32{1, 2, -5, -4} {
		wantStatus(t, n.askRead(block(1), key), success, "")
	}

	off := keyUpdate(3)
	off.KeyUpdateCmd.Keys.IsBlockTokenEnabled = new(false)
	active.send(off)
	wantStatus(t, n.dial().request(transfer.OpReadBlock, readOp(1, 0, 0)), badToken, "no block token")
	if keys := active.state().heartbeat.Registration.Keys; len(keys.AllKeys) > 0 || len(keys.CurrentKey.KeyBytes) > 0 {
		t.Error("heartbeats carry the keys back")
	}
}

func TestPoolThatDisagreesIsNotServed(t *testing.T) {
	noKey := func(*namenodeState) {}
	for want, test := range map[string]struct {
		own               settings
		agrees, disagrees func(*namenodeState)
		status            hdfspb.Status
	}{
		"has block tokens on":  {nil, noKey, withKey(1), failure},
		"has block tokens off": {tokensOn, withKey(1), noKey, badToken},
	} {
		good := startNamenode(t, test.agrees)
		n := newNode(t, good, federation(startNamenode(t, servingOtherPool, test.disagrees), good))
		maps.Copy(n.opts.Settings, test.own)
		wantError(t, n.start(), want)
		must(t, n.WaitServing(t.Context()))
		n.put(signed(t, writeOp(1, crc32c)), nil)

		// The pool has been loaded, for that comes before registration.
		op := signed(t, inOtherPool(writeOp(1, crc32c)))
		wantStatus(t, n.dial().request(transfer.OpWriteBlock, op), test.status, "not served here")
		order := recoveryOrder(1, stamp+1)
		order.Block.B = op.Header.BaseHeader.Block
		_, err := n.visibleLength(order.Block.B)
		wantError(t, err, "not served here")
		req := &hdfspb.InitReplicaRecoveryRequest{Block: order}
		wantError(t, n.call(hdfspb.InterDatanodeProtocol, "initReplicaRecovery", req, new(hdfspb.InitReplicaRecoveryResponse)), "not served here")
	}
}

func TestNamenodeThatTurnsTokensOnIsGivenUp(t *testing.T) {
	n := newNode(t, startNamenode(t), nil)
	must(t, n.start())
	n.nn.update(func(s *namenodeState) { s.commands = append(s.commands, keyUpdate(1)) })
	<-n.Done()
	wantError(t, n.Err(), "has block tokens on")
}

var encrypting = settings{
	"dfs.block.access.token.enable": "true", "dfs.encrypt.data.transfer": "true",
	"dfs.encrypt.data.transfer.cipher.suites": "AES/CTR/NoPadding",
}

// encryptingClient has key 1. Unless it offers AES, its transfers are wrapped by SASL.
func encryptingClient(t *testing.T, aesBits int, dial func(context.Context, string) (net.Conn, error)) *blockio.Client {
	s, keyring := handshake.Settings{Encrypt: true, AESBits: aesBits}, tokenstest.Keyring(t, testPool, tokens.KeyringOptions{Algorithm: "rc4"}, 1)
	c := blockio.New(blockio.Options{
		Name: "test", Timeout: patience, Dial: dial, Handshake: s, Keys: s.OwnKeys(func(string) (*tokens.Keyring, error) { return keyring, nil }),
	})
	t.Cleanup(c.Close)
	return c
}

func TestDatanodesShakeHandsWithEachOther(t *testing.T) {
	nodes := make([]*node, 4)
	for i := range nodes {
		nodes[i] = startNode(t, startNamenode(t, withKey(1)), encrypting)
	}
	c, data := encryptingClient(t, 128, nil), randomBytes(200_000)
	b := blockOf(1, 0)
	b.Token = mint(t, 1, block(1), tokens.Write)
	w, err := c.Create(t.Context(), blockio.Write{Block: b, Checksum: crc32c, Replicas: []blockio.Replica{{Node: nodes[0].info()}, {Node: nodes[1].info()}}})
	must(t, err)
	_, err = w.Write(data)
	must(t, errors.Join(err, w.Finish(false)))

	nodes[1].nn.send(replicate(1, stamp, len(data), nodes[2]))
	nodes[2].nn.awaitChange("RECEIVED 1 stamp 1000 length 200000")
	b.Length, b.Token = int64(len(data)), mint(t, 1, block(1), tokens.Replace, tokens.Read)
	must(t, c.Replace(t.Context(), b, blockio.Replica{Node: nodes[3].info()}, nodes[2].info(), "source"))
	for i, n := range nodes {
		got := make([]byte, len(data))
		if _, err := c.ReadFull(t.Context(), n.TransferAddr(), b, 0, got); err != nil || !bytes.Equal(got, data) {
			t.Errorf("node %d has other bytes, or %v", i, err)
		}
	}
}

// The namenode judges whether the two agree. It may be the one that is then set right.
func TestANodeSaysWhetherItEncryptsAndOutlastsARefusal(t *testing.T) {
	for want, extra := range map[string]settings{"true": encrypting, "false": tokensOn} {
		refusal := &hadooprpc.Error{Class: hadooprpc.IOException, Message: "dfs.encrypt.data.transfer differs"}
		n := newNode(t, startNamenode(t, withKey(1), failing("registerDatanode", refusal)), extra)
		must(t, n.launch())
		n.awaitLog(refusal.Message)
		n.nn.update(func(s *namenodeState) { s.intercept = nil })
		must(t, n.waitReady())
		wantList(t, []string{n.nn.state().attributes[hdfspb.AttributeEncrypts]}, want)
	}
}

func TestHandshakeIsNeitherSkippedNorUnasked(t *testing.T) {
	n := startNode(t, startNamenode(t, withKey(1)), encrypting)
	wantStatus(t, n.dial().request(transfer.OpWriteBlock, signed(t, writeOp(1, crc32c))), failure, "must begin with SASL here, since dfs.encrypt.data.transfer")
	if files := n.filesOf(1); len(files) > 0 {
		t.Errorf("the write left %d files", len(files))
	}

	plain, b := startNode(t, startNamenode(t, withKey(1)), tokensOn), blockOf(1, 0)
	b.Token = mint(t, 1, block(1), tokens.Read)
	_, err := encryptingClient(t, 0, nil).Digest(t.Context(), plain.TransferAddr(), b)
	wantError(t, err, "the peer began SASL, but")
}

// A flipper changes a bit in the middle of each long write.
type flipper struct{ net.Conn }

func (c flipper) Write(p []byte) (int, error) {
	if len(p) > 10_000 {
		p = slices.Clone(p)
		p[len(p)/2] ^= 1
	}
	return c.Conn.Write(p)
}

func TestAlteredStreamStoresNothing(t *testing.T) {
	n := startNode(t, startNamenode(t, withKey(1)), encrypting)
	// AES has no MAC, so there it falls to the packet's checksums.
	for aesBits, want := range map[int]string{0: "ERROR_INVALID", 128: "ERROR_CHECKSUM"} {
		c := encryptingClient(t, aesBits, func(ctx context.Context, addr string) (net.Conn, error) {
			conn, err := new(net.Dialer).DialContext(ctx, "tcp", addr)
			return flipper{conn}, err
		})
		b := blockOf(1, 0)
		b.Token = mint(t, 1, block(1), tokens.Write)
		wantError(t, c.Install(t.Context(), b, blockio.Replica{Node: n.info()}, crc32c, randomBytes(20_000)), want)
		if files := n.filesOf(1); len(files) > 0 {
			t.Errorf("the write left %d files", len(files))
		}
	}
}
