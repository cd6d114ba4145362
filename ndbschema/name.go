package ndbschema

import "strings"

// MaxName is the most bytes in the name of a file or directory.
const MaxName = 255

// A Name is the name of a file or directory, as stored.
//
// HDFS lists names by signed bytes, so non-ASCII ones come first, and an index
// sorts by unsigned bytes. To make the two agree, each byte from 0x80 up is
// stored behind a 0x00, and the bytes 0x00 and 0x01 behind a 0x01. Other ASCII is
// stored as it is, so removing the zero bytes gives back any ordinary name.
type Name string

const (
	highMark = 0x00
	lowMark  = 0x01
)

func needsMark(b byte) bool { return b <= lowMark || b >= 0x80 }

// NameOf returns the stored form of a name.
func NameOf(name string) Name {
	plain := 0
	for plain < len(name) && !needsMark(name[plain]) {
		plain++
	}
	if plain == len(name) {
		return Name(name)
	}
	stored := append(make([]byte, 0, 2*len(name)), name[:plain]...)
	for _, b := range []byte(name[plain:]) {
		switch {
		case b <= lowMark:
			stored = append(stored, lowMark)
		case needsMark(b):
			stored = append(stored, highMark)
		}
		stored = append(stored, b)
	}
	return Name(stored)
}

// String returns the name as users know it.
func (n Name) String() string {
	if strings.IndexByte(string(n), highMark) < 0 && strings.IndexByte(string(n), lowMark) < 0 {
		return string(n)
	}
	name := make([]byte, 0, len(n))
	for i := 0; i < len(n); i++ {
		if n[i] <= lowMark && i+1 < len(n) {
			i++
		}
		name = append(name, n[i])
	}
	return string(name)
}
