package fsimage

import (
	"errors"
	"fmt"
)

// Inodes give names of users, groups and xattrs as serial numbers of 24 bits. The number 0 is no name.
const serialMask = 1<<24 - 1

// A kind of name has numbers of its own, in an image whose table marks each with its kind.
type kind uint32

const (
	userName kind = iota + 1
	groupName
	xattrName
)

func (k kind) String() string { return [...]string{"", "user", "group", "xattr"}[k] }

// maxKindBits is how many top bits of an entry's id may give its kind.
const maxKindBits = 3

type stringTable struct {
	kindBits uint64
	byID     map[uint32]string
}

func (t *stringTable) read(s *section) error {
	var count uint64
	f := s.next()
	for f.next() {
		switch f.tag {
		case 1<<3 | varint:
			count = f.number
		case 2<<3 | varint:
			t.kindBits = f.number
		}
	}
	if t.kindBits > maxKindBits {
		return fmt.Errorf("%d bits give a name's kind, and at most %d may", t.kindBits, maxKindBits)
	}
	t.byID = map[uint32]string{}
	for ; count > 0 && f.err == nil; count-- {
		var id uint32
		var name string
		for f = s.next(); f.next(); {
			switch f.tag {
			case 1<<3 | varint:
				id = uint32(f.number)
			case 2<<3 | delimited:
				name = f.string()
			}
		}
		if _, twice := t.byID[id]; twice && f.err == nil {
			return fmt.Errorf("a second name has the number %d", id)
		}
		t.byID[id] = name
	}
	return f.err
}

func (t *stringTable) lookUp(k kind, serial uint32) (string, error) {
	if serial == 0 {
		return "", nil
	}
	name, ok := t.byID[uint32(k)<<(32-t.kindBits)|serial]
	if !ok {
		return "", fmt.Errorf("section %s has no %s numbered %d", sectionStrings, k, serial)
	}
	return name, nil
}

// A stringNumberer makes a table in which all kinds share their numbers, as every layout allows.
type stringNumberer struct {
	serials map[string]uint32
	entries message
}

func (t *stringNumberer) number(name string) (uint32, error) {
	serial, ok := t.serials[name]
	if ok || name == "" {
		return serial, nil
	}
	if len(t.serials) == serialMask {
		return 0, errors.New("an image has no room for more names of users, groups and xattrs")
	}
	serial = uint32(len(t.serials) + 1)
	t.serials[name] = serial
	t.entries = t.entries.record(message{}.int(1, int64(serial)).string(2, name))
	return serial, nil
}

func (t *stringNumberer) encode() message {
	return append(message{}.record(message{}.int(1, int64(len(t.serials)))), t.entries...)
}
