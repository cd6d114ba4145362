// Package transfer is the codec of HDFS's data-transfer protocol: requests,
// packets and the checksums in them. It holds no policy and opens no socket.
//
// A request is a version, an op and one message. Block data then flows as
// packets, and a write is answered by one PipelineAck for each.
package transfer

import (
	"bufio"
	"encoding/binary"
	"errors"
	"fmt"
	"io"

	"google.golang.org/protobuf/proto"

	"herdfs/internal/heft"
	"herdfs/internal/sized"
)

const (
	version = 28
	// SASLMagic opens a connection, in place of the version, when the peer wants
	// authentication or encryption.
	SASLMagic uint32 = 0xDEADBEEF

	maxMessageSize = 1 << 20
	maxDecodedSize = 2 << 20
)

// ErrMalformed is wrapped by errors about bytes that break the protocol, as
// opposed to a connection that failed.
var ErrMalformed = errors.New("malformed data transfer")

// ErrSASL is returned if a peer begins a handshake where a request is due.
var ErrSASL = errors.New("the peer began SASL, but neither dfs.data.transfer.protection nor dfs.encrypt.data.transfer applies to this port")

// ErrExists is wrapped by the refusal to write a replica that is there already.
var ErrExists = errors.New("replica already exists")

// ErrPinned is wrapped by the refusal to move a replica that its writer tied to a datanode.
var ErrPinned = errors.New("replica is pinned to its datanode")

// ErrBusy is wrapped by the refusal of a request that is one too many just now. No status
// says so. Peers know it by this text, which is in the message of Apache's datanode too.
var ErrBusy = errors.New("threads quota")

func malformed(format string, args ...any) error {
	return fmt.Errorf("%w: %w", ErrMalformed, fmt.Errorf(format, args...))
}

// Op says what a request asks for.
type Op uint8

// The ops of protocol version 28.
const (
	OpWriteBlock Op = 80 + iota
	OpReadBlock
	OpReadMetadata
	OpReplaceBlock
	OpCopyBlock
	OpBlockChecksum
	OpTransferBlock
	OpRequestShortCircuitFDs
	OpReleaseShortCircuitFDs
	OpRequestShortCircuitShm
	OpBlockGroupChecksum
)

// String returns Hadoop's name for the op.
func (op Op) String() string {
	names := [...]string{
		"WRITE_BLOCK", "READ_BLOCK", "READ_METADATA", "REPLACE_BLOCK", "COPY_BLOCK", "BLOCK_CHECKSUM", "TRANSFER_BLOCK",
		"REQUEST_SHORT_CIRCUIT_FDS", "RELEASE_SHORT_CIRCUIT_FDS", "REQUEST_SHORT_CIRCUIT_SHM", "BLOCK_GROUP_CHECKSUM",
	}
	if i := int(op - OpWriteBlock); i < len(names) {
		return names[i]
	}
	return fmt.Sprintf("op %d", uint8(op))
}

// WriteRequest sends a request in one write.
func WriteRequest(w io.Writer, op Op, m proto.Message) error {
	return writeDelimited(w, []byte{0, version, byte(op)}, m)
}

// Opens reports whether a connection's first four bytes are those of a data transfer.
func Opens(b []byte) bool {
	return len(b) >= 4 && (binary.BigEndian.Uint16(b) == version || binary.BigEndian.Uint32(b) == SASLMagic)
}

// ReadOp reads a request up to its message. It returns [io.EOF] if the peer
// hung up instead of sending one.
func ReadOp(r io.Reader) (Op, error) {
	var b [3]byte
	if _, err := io.ReadFull(r, b[:]); err != nil {
		return 0, err
	}
	switch v := binary.BigEndian.Uint16(b[:]); v {
	case version:
		return Op(b[2]), nil
	case uint16(SASLMagic >> 16):
		return 0, ErrSASL
	default:
		return 0, malformed("protocol version %d, want %d", v, version)
	}
}

// WriteMessage sends a length-delimited message in one write.
func WriteMessage(w io.Writer, m proto.Message) error { return writeDelimited(w, nil, m) }

func writeDelimited(w io.Writer, prefix []byte, m proto.Message) error {
	b, err := proto.MarshalOptions{}.MarshalAppend(binary.AppendUvarint(prefix, uint64(proto.Size(m))), m)
	if err != nil {
		return err
	}
	_, err = w.Write(b)
	return err
}

// ReadLength reads the varint that comes before the named message. It returns [io.EOF] if the peer
// hung up instead of sending one.
func ReadLength(r io.ByteReader, name string, limit int) (int, error) {
	var size uint64
	for i := range binary.MaxVarintLen32 {
		b, err := r.ReadByte()
		if i > 0 && errors.Is(err, io.EOF) {
			err = io.ErrUnexpectedEOF
		}
		if err != nil {
			return 0, err
		}
		if size |= uint64(b&0x7f) << (7 * i); b >= 0x80 {
			continue
		}
		if size > uint64(limit) {
			return 0, malformed("%s of %d bytes is over the limit of %d", name, size, limit)
		}
		return int(size), nil
	}
	return 0, malformed("the length of %s is over the limit of %d", name, limit)
}

// ReadMessage reads a length-delimited message into m.
func ReadMessage(r *bufio.Reader, m proto.Message) error {
	name := string(m.ProtoReflect().Descriptor().Name())
	n, err := ReadLength(r, name, maxMessageSize)
	if err != nil {
		return err
	}
	var b []byte
	if n <= r.Buffered() {
		b, _ = r.Peek(n) // decoded where it lies: m keeps none of it
		_, _ = r.Discard(n)
	} else if b, err = sized.Append(nil, r, n); err != nil {
		return err
	}
	if heft.Of(b, m, maxDecodedSize) > maxDecodedSize {
		return malformed("%s would take over %d bytes to decode", name, maxDecodedSize)
	}
	if err := proto.Unmarshal(b, m); err != nil {
		return malformed("%s: %w", name, err)
	}
	return nil
}
