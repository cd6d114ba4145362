package tokens

import (
	"bytes"
	"errors"
	"math"
	"reflect"
	"slices"
	"testing"

	"herdfs/internal/fuzzing"
	"herdfs/internal/hdfspb"
)

func FuzzTokens(f *testing.F) { fuzzing.Run(f, parsers()) }

func TestLengthsThatLie(t *testing.T) { fuzzing.Lie(t, parsers()) }

func parsers() []fuzzing.Parser {
	return []fuzzing.Parser{
		{Name: "block", Try: tryBlockID, Seeds: [][]byte{legacyBlockID, protobufBlockID}},
		{Name: "delegation", Try: tryDelegationID, Seeds: [][]byte{delegationBytes}},
		{Name: "file", Try: tryFile, Seeds: filesWithASecretKey},
		{Name: "URL", Try: tryURLString, Seeds: fuzzing.Seeds(URLString(fileToken))},
	}
}

// refused checks that an error is of the kind that has a client fetch another token.
func refused(t *testing.T, err error) bool {
	if err != nil && !errors.Is(err, ErrInvalid) {
		t.Errorf("%v does not say that the token is invalid", err)
	}
	return err != nil
}

func tryBlockID(t *testing.T, identifier []byte) {
	id, err := ParseBlockID(identifier)
	if refused(t, err) || len(identifier) > MaxIdentifier/8 {
		return
	}
	forms := [][]byte{id.Protobuf()}
	if int8(identifier[0]) <= 0 && id.Expires > math.MaxInt8 { // the legacy form has no number for an unknown mode, and is told by its date
		forms = append(forms, id.Legacy())
	}
	for _, form := range forms {
		if again, err := ParseBlockID(form); err != nil || !reflect.DeepEqual(again, id) {
			t.Errorf("%#v comes back as %#v, %v", id, again, err)
		}
	}
}

func tryDelegationID(t *testing.T, identifier []byte) {
	id, err := ParseDelegationID(identifier)
	if refused(t, err) {
		return
	}
	if again, err := ParseDelegationID(id.Bytes()); again != id || err != nil {
		t.Errorf("%v comes back as %v, %v", id, again, err)
	}
}

func sameToken(a, b *hdfspb.Token) bool {
	return bytes.Equal(a.Identifier, b.Identifier) && bytes.Equal(a.Password, b.Password) && a.GetKind() == b.GetKind() && a.GetService() == b.GetService()
}

func tryFile(t *testing.T, contents []byte) {
	list, err := ParseFile(contents)
	if err != nil {
		return
	}
	for _, format := range []FileFormat{Writable, Protobuf} {
		written, writeErr := FormatFile(format, list...)
		if again, err := ParseFile(written); errors.Join(writeErr, err) != nil || !slices.EqualFunc(again, list, sameToken) {
			t.Errorf("in format %d, %v comes back as %v, %v", format, list, again, errors.Join(writeErr, err))
		}
	}
}

func tryURLString(t *testing.T, text []byte) {
	token, err := ParseURLString(string(text))
	if err != nil {
		return
	}
	if again, err := ParseURLString(URLString(token)); err != nil || !sameToken(again, token) {
		t.Errorf("%v comes back as %v, %v", token, again, err)
	}
}
