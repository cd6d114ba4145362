package hadooprpc

import "google.golang.org/protobuf/encoding/protowire"

// A protobuf tag is a field's number shifted left by three, ORed with its type.
const (
	varintTag = uint64(protowire.VarintType)
	bytesTag  = uint64(protowire.BytesType)
)

// fieldScanner steps through a message's fields without allocating.
type fieldScanner struct {
	// The current field: its tag, and its value in whichever form applies.
	tag    uint64
	varint uint64
	bytes  []byte

	rest []byte
	seen uint64 // a bit for each tag below 64
	err  error
}

// openMessage returns a scanner over the length-prefixed message at the start
// of b, and the bytes that follow the message.
func openMessage(b []byte) (_ fieldScanner, rest []byte) {
	message, n := protowire.ConsumeBytes(b)
	if n < 0 {
		return fieldScanner{err: protowire.ParseError(n)}, nil
	}
	return fieldScanner{rest: message}, b[n:]
}

// next moves to the next field. It returns false at the end or on an error.
func (s *fieldScanner) next() bool {
	if len(s.rest) == 0 {
		return false
	}
	number, kind, n := protowire.ConsumeTag(s.rest)
	if n >= 0 {
		s.rest = s.rest[n:]
		switch kind {
		case protowire.VarintType:
			s.varint, n = protowire.ConsumeVarint(s.rest)
		case protowire.BytesType:
			s.bytes, n = protowire.ConsumeBytes(s.rest)
		default:
			n = protowire.ConsumeFieldValue(number, kind, s.rest)
		}
	}
	if n < 0 {
		s.rest, s.err = nil, protowire.ParseError(n)
		return false
	}
	s.rest, s.tag = s.rest[n:], protowire.EncodeTag(number, kind)
	s.seen |= 1 << s.tag
	return true
}

func (s *fieldScanner) sint32() int32 {
	return int32(protowire.DecodeZigZag(uint64(uint32(s.varint))))
}

// finish returns the error that ended the scan, or one for a missing tag.
func (s *fieldScanner) finish(required ...uint64) error {
	if s.err != nil {
		return s.err
	}
	for _, tag := range required {
		if s.seen&(1<<tag) == 0 {
			return errMissingField
		}
	}
	return nil
}

func appendVarintField(b []byte, number protowire.Number, v uint64) []byte {
	return protowire.AppendVarint(protowire.AppendTag(b, number, protowire.VarintType), v)
}

func appendBytesField[T string | []byte](b []byte, number protowire.Number, v T) []byte {
	b = protowire.AppendTag(b, number, protowire.BytesType)
	return append(protowire.AppendVarint(b, uint64(len(v))), v...)
}

// beginShortMessage starts a message of under 128 bytes, whose length takes one
// byte. A header is that short as long as its client id is of the right size.
func beginShortMessage(b []byte) (_ []byte, start int) {
	return append(b, 0), len(b)
}

func endShortMessage(b []byte, start int) []byte {
	b[start] = byte(len(b) - start - 1)
	return b
}
