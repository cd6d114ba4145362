package fsimage

import (
	"bytes"
	"errors"
)

// readList decodes the next count records of a section.
func readList[T any](s *section, count uint64, decode func(fields) (T, error)) (list []T, _ error) {
	for range count {
		f := s.next()
		if f.err == nil && len(f.rest) == 0 {
			return nil, errors.New("it is empty")
		}
		item, err := decode(f)
		if err != nil {
			return nil, err
		}
		list = append(list, item)
	}
	return list, nil
}

// Secrets reads the delegation tokens and their keys.
func (img *Image) Secrets() (all Secrets, _ error) {
	err := img.read(sectionSecrets, func(s *section) (err error) {
		var keys, tokens uint64
		f := s.next()
		for f.next() {
			switch f.tag {
			case 1<<3 | varint:
				all.LastKeyID = f.int32()
			case 2<<3 | varint:
				all.LastSequence = f.int32()
			case 3<<3 | varint:
				keys = f.number
			case 4<<3 | varint:
				tokens = f.number
			}
		}
		if f.err != nil {
			return f.err
		}
		if all.Keys, err = readList(s, keys, decodeKey); err != nil {
			return err
		}
		all.Tokens, err = readList(s, tokens, decodeToken)
		return err
	})
	return all, err
}

func decodeKey(f fields) (k Key, _ error) {
	for f.next() {
		switch f.tag {
		case 1<<3 | varint:
			k.ID = f.int32()
		case 2<<3 | varint:
			k.ExpiresAt = f.int64()
		case 3<<3 | delimited:
			k.Secret = bytes.Clone(f.bytes)
		}
	}
	return k, f.err
}

func decodeToken(f fields) (t Token, _ error) {
	for f.next() {
		switch f.tag {
		case 2<<3 | delimited:
			t.Owner = f.string()
		case 3<<3 | delimited:
			t.Renewer = f.string()
		case 4<<3 | delimited:
			t.RealUser = f.string()
		case 5<<3 | varint:
			t.IssuedAt = f.int64()
		case 6<<3 | varint:
			t.MaxDate = f.int64()
		case 7<<3 | varint:
			t.Sequence = f.int32()
		case 8<<3 | varint:
			t.KeyID = f.int32()
		case 9<<3 | varint:
			t.ExpiresAt = f.int64()
		}
	}
	return t, f.err
}

// encode raises the counters to cover what it writes, so that Apache gives out no number twice.
func (s Secrets) encode() message {
	var m message
	for _, k := range s.Keys {
		s.LastKeyID = max(s.LastKeyID, k.ID)
		m = m.record(message{}.uint32(1, k.ID).int(2, k.ExpiresAt).bytes(3, k.Secret))
	}
	for _, t := range s.Tokens {
		s.LastSequence = max(s.LastSequence, t.Sequence)
		m = m.record(message{}.string(2, t.Owner).string(3, t.Renewer).string(4, t.RealUser).
			int(5, t.IssuedAt).int(6, t.MaxDate).uint32(7, t.Sequence).uint32(8, t.KeyID).int(9, t.ExpiresAt))
	}
	header := message{}.uint32(1, s.LastKeyID).uint32(2, s.LastSequence).int(3, int64(len(s.Keys))).int(4, int64(len(s.Tokens)))
	return append(message{}.record(header), m...)
}
