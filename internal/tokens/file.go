package tokens

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"os"

	"google.golang.org/protobuf/encoding/protowire"
	"google.golang.org/protobuf/proto"

	"herdfs/internal/hdfspb"
)

// A FileFormat is one of the two layouts of a token file.
type FileFormat byte

// Hadoop reads both, and writes Writable unless told otherwise.
const (
	Writable FileFormat = 0
	Protobuf FileFormat = 1
)

const (
	fileMagic = "HDTS"
	maxFile   = 16 << 20
)

// ReadFile returns the tokens in a file such as $HADOOP_TOKEN_FILE_LOCATION names.
func ReadFile(path string) ([]*hdfspb.Token, error) {
	f, err := os.Open(path)
	if err != nil {
		return nil, err
	}
	defer func() { _ = f.Close() }()
	contents, err := io.ReadAll(io.LimitReader(f, maxFile+1))
	if err != nil {
		return nil, err
	}
	list, err := ParseFile(contents)
	if err != nil {
		return nil, fmt.Errorf("%s: %w", path, err)
	}
	return list, nil
}

// ParseFile returns the tokens, of every kind, in the contents of a token file. It passes over the
// secret keys that such a file may also hold.
func ParseFile(contents []byte) ([]*hdfspb.Token, error) {
	if len(contents) > maxFile {
		return nil, fmt.Errorf("a token file may have at most %d bytes", maxFile)
	}
	rest, ok := bytes.CutPrefix(contents, []byte(fileMagic))
	if !ok {
		return nil, errors.New("not a Hadoop token file: it does not start with " + fileMagic)
	}
	d := &decoder{rest: rest}
	var list []*hdfspb.Token
	switch format := FileFormat(d.byte()); format {
	case Writable:
		list = readWritableTokens(d)
	case Protobuf:
		list = readProtobufTokens(d)
	default:
		d.fail(fmt.Errorf("its format, %d, is unknown", format))
	}
	if d.err != nil {
		return nil, fmt.Errorf("the token file cannot be read: %w", d.err)
	}
	return list, nil
}

func readWritableTokens(d *decoder) (list []*hdfspb.Token) {
	for n := d.count(); n > 0 && d.err == nil; n-- {
		d.bytes() // the alias
		list = append(list, d.token())
	}
	return list
}

func (d *decoder) token() *hdfspb.Token {
	return &hdfspb.Token{
		Identifier: bytes.Clone(d.bytes()), Password: bytes.Clone(d.bytes()),
		Kind: proto.String(d.text()), Service: proto.String(d.text()),
	}
}

func appendToken(b []byte, token *hdfspb.Token) []byte {
	b = appendText(appendText(b, token.GetIdentifier()), token.GetPassword())
	return appendText(appendText(b, token.GetKind()), token.GetService())
}

func readProtobufTokens(d *decoder) (list []*hdfspb.Token) {
	message, n := protowire.ConsumeBytes(d.rest)
	if n < 0 {
		d.fail(errShort)
		return nil
	}
	var credentials hdfspb.Credentials
	if err := proto.Unmarshal(message, &credentials); err != nil {
		d.fail(err)
	}
	for _, entry := range credentials.GetTokens() {
		if entry.GetToken() != nil {
			list = append(list, entry.GetToken())
		}
	}
	return list
}

// FormatFile returns the contents of a token file, in which each token's alias is its service.
func FormatFile(format FileFormat, list ...*hdfspb.Token) ([]byte, error) {
	b := append([]byte(fileMagic), byte(format))
	if format == Protobuf {
		var credentials hdfspb.Credentials
		for _, token := range list {
			credentials.Tokens = append(credentials.Tokens, &hdfspb.CredentialsKV{Alias: proto.String(token.GetService()), Token: token})
		}
		message, err := proto.Marshal(&credentials)
		return protowire.AppendBytes(b, message), err
	}
	b = appendNumber(b, int64(len(list)))
	for _, token := range list {
		b = appendToken(appendText(b, token.GetService()), token)
	}
	return appendNumber(b, 0), nil // no secret keys
}
