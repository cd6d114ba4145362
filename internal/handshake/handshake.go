// Package handshake is the SASL exchange with which a protected data transfer begins, in both
// roles, and the streams that follow it.
//
// The client sends a magic number, and DIGEST-MD5 then takes two round trips. Its password is
// that of a block token or, in a cluster that encrypts, a data encryption key. So it proves that
// each side has had dealings with a namenode, and nothing more: what the client may do is up to
// the token in each request.
package handshake

import (
	"encoding/base64"
	"errors"
	"fmt"
	"io"
	"net"
	"strconv"
	"strings"

	"google.golang.org/protobuf/proto"

	"herdfs/internal/hdfspb"
	"herdfs/internal/sized"
	"herdfs/internal/tokens"
	"herdfs/internal/transfer"
)

const (
	// DIGEST-MD5 wants a service and a host. These are the same for every server.
	service, serviceHost = "hdfs", "0"

	// maxMessage is twice what DIGEST-MD5 allows a response.
	maxMessage = 8 << 10

	firstUnprivilegedPort = 1024
)

// Keyrings returns the keys of a block pool, or nil if tokens are off. For a pool that is not to
// be served it must return an error, since a nil keyring passes every check.
type Keyrings func(pool string) (*tokens.Keyring, error)

// privileged reports whether only root can listen on the port of a host:port.
func privileged(addr string) bool {
	_, text, _ := net.SplitHostPort(addr)
	port, err := strconv.Atoi(text)
	return err == nil && 0 < port && port < firstUnprivilegedPort
}

// encode is how bytes become one of DIGEST-MD5's names or passwords.
var encode = base64.StdEncoding.EncodeToString

// keyName is the user name that goes with a data encryption key. It is all that a server needs
// to make the key again.
func keyName(key *hdfspb.DataEncryptionKey) string {
	return fmt.Sprintf("%d %s %s", int32(key.GetKeyId()), key.GetBlockPoolId(), encode(key.GetNonce()))
}

func parseKeyName(name string) (keyID int32, pool string, nonce []byte, _ error) {
	if parts := strings.Split(name, " "); len(parts) == 3 {
		id, idErr := strconv.ParseInt(parts[0], 10, 32)
		nonce, nonceErr := base64.StdEncoding.DecodeString(parts[2])
		if idErr == nil && nonceErr == nil {
			return int32(id), parts[1], nonce, nil
		}
	}
	return 0, "", nil, errors.New("the client named no data encryption key, which " + keyEncrypt + " requires here")
}

type message = hdfspb.DataTransferEncryptorMessage

// step returns a message that carries the exchange on.
func step(payload []byte, options ...*hdfspb.CipherOption) *message {
	return &message{Status: hdfspb.DataTransferEncryptorMessage_SUCCESS.Enum(), Payload: payload, CipherOption: options}
}

// receive reads a message and not a byte more, for what follows may be of the stream. One that
// ends the exchange is a [*RefusedError].
func receive(r io.Reader) (*message, error) {
	size, err := transfer.ReadLength(byteReader{r}, "a SASL message", maxMessage)
	if err != nil {
		return nil, unexpected(err)
	}
	b, err := sized.Append(nil, r, size)
	if err != nil {
		return nil, err
	}
	m := new(message)
	if err := proto.Unmarshal(b, m); err != nil {
		return nil, fmt.Errorf("%w: a SASL message: %w", transfer.ErrMalformed, err)
	}
	if m.GetStatus() != hdfspb.DataTransferEncryptorMessage_SUCCESS {
		return nil, &RefusedError{m}
	}
	return m, nil
}

type byteReader struct{ io.Reader }

func (r byteReader) ReadByte() (byte, error) {
	var b [1]byte
	_, err := io.ReadFull(r, b[:])
	return b[0], err
}

// unexpected is for a read in the middle of something.
func unexpected(err error) error {
	if errors.Is(err, io.EOF) {
		return io.ErrUnexpectedEOF
	}
	return err
}

// Decline tells a peer why its handshake has failed, and returns cause.
func Decline(w io.Writer, cause error) error {
	m := &message{Status: hdfspb.DataTransferEncryptorMessage_ERROR.Enum(), Message: new(strings.ToValidUTF8(cause.Error(), "?"))}
	if errors.Is(cause, tokens.ErrInvalid) {
		m.AccessTokenError = new(true)
	} else if errors.Is(cause, tokens.ErrUnknownKey) {
		m.Status = hdfspb.DataTransferEncryptorMessage_ERROR_UNKNOWN_KEY.Enum()
	}
	_ = transfer.WriteMessage(w, m) // The peer may have gone, and cause says more than that would.
	return cause
}

// A RefusedError is a peer's word that the handshake has failed. It matches [tokens.ErrInvalid]
// if a fresh block token might do, and [tokens.ErrUnknownKey] if a fresh encryption key might.
type RefusedError struct{ answer *message }

func (e *RefusedError) Error() string {
	return fmt.Sprintf("the peer answered %s: %.1000q", e.answer.GetStatus(), e.answer.GetMessage())
}

func (e *RefusedError) Unwrap() error {
	switch {
	case e.answer.GetStatus() == hdfspb.DataTransferEncryptorMessage_ERROR_UNKNOWN_KEY:
		return tokens.ErrUnknownKey
	case e.answer.GetAccessTokenError():
		return tokens.ErrInvalid
	default:
		return nil
	}
}
