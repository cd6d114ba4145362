package tokens

import (
	"bytes"
	"encoding/hex"
	"errors"
	"math"
	"os"
	"path/filepath"
	"reflect"
	"slices"
	"strings"
	"testing"

	"google.golang.org/protobuf/proto"

	"herdfs/internal/hdfspb"
)

// All bytes in hexadecimal here are what Hadoop 3.4.2's classes wrote, given the values beside them.

func unhex(s string) []byte {
	b, err := hex.DecodeString(s)
	if err != nil {
		panic(err)
	}
	return b
}

var (
	blockID = BlockID{
		Expires: 1_700_000_000_000, KeyID: -5, User: "zoë", Pool: "BP-1", Block: 1<<30 + 1, Modes: []Mode{Copy, Replace},
		Storages: Storages{[]hdfspb.StorageType{hdfspb.StorageType_DISK, hdfspb.StorageType_RAM_DISK}, []string{"DS-a", "DS-b"}},
	}
	legacyBlockID = unhex("8a018bcfe56800fb000000047a6fc3ab0000000442502d318c400000010204434f5059075245504c414345" +
		"02044449534b0852414d5f4449534b020000000444532d610000000444532d62")
	protobufBlockID = unhex("0880d095ffbc3110fbffffff0f1a047a6fc3ab220442502d312881808080043003300438013804420444532d61420444532d62")

	delegationID = DelegationID{
		Owner: "alice", Renewer: "yarn", RealUser: "hive/h@R", Issued: 1_700_000_000_000, MaxDate: 1_700_604_800_000, Sequence: 300, KeyID: 7,
	}
	delegationBytes = unhex("0005616c696365047961726e08686976652f6840528a018bcfe568008a018bf3f1ec008e012c07")

	fileToken = &hdfspb.Token{Identifier: []byte("id"), Password: []byte("pw"), Kind: new("KIND"), Service: new("nn:1")}
	files     = map[FileFormat][]byte{
		Writable: unhex("484454530001046e6e3a31026964027077044b494e44046e6e3a3100"),
		Protobuf: unhex("48445453011e0a1c0a046e6e3a3112140a026964120270771a044b494e4422046e6e3a31"),
	}
	filesWithASecretKey = [][]byte{
		unhex("484454530001046e6e3a31026964027077044b494e44046e6e3a310101730178"),
		unhex("4844545301260a1c0a046e6e3a3112140a026964120270771a044b494e4422046e6e3a3112060a01731a0178"),
	}
)

func TestNumbers(t *testing.T) {
	for n, want := range map[int64]string{
		0: "00", 127: "7f", 128: "8f80", -112: "90", -113: "8770", 255: "8fff", 256: "8e0100", -256: "87ff", -257: "860100",
		1 << 31: "8c80000000", math.MaxInt64: "887fffffffffffffff", math.MinInt64: "807fffffffffffffff",
	} {
		if got := hex.EncodeToString(appendNumber(nil, n)); got != want {
			t.Errorf("%d is written as %s, want %s", n, got, want)
		}
		d := decoder{rest: unhex(want)}
		if got := d.int64(); got != n || d.err != nil || len(d.rest) > 0 {
			t.Errorf("%s is read as %d, %v; want %d", want, got, d.err, n)
		}
	}
}

func TestBlockIDs(t *testing.T) {
	if got := blockID.Legacy(); !bytes.Equal(got, legacyBlockID) {
		t.Errorf("the legacy form is %x", got)
	}
	if got := blockID.Protobuf(); !bytes.Equal(got, protobufBlockID) {
		t.Errorf("the protobuf form is %x", got)
	}
	if got := Sign([]byte("key"), legacyBlockID); !bytes.Equal(got, unhex("da89b1dbca528ce9e00a96951030e1ada947d8b2")) {
		t.Errorf("the password is %x", got)
	}

	beforeStorages, _, _ := bytes.Cut(legacyBlockID, []byte("\x02\x04DISK"))
	ofBalancer, ofHadoop2 := blockID, blockID
	ofBalancer.User, ofHadoop2.Storages = "", Storages{}
	for name, c := range map[string]struct {
		identifier []byte
		want       BlockID
	}{
		"legacy":           {legacyBlockID, blockID},
		"protobuf":         {protobufBlockID, blockID},
		"a null user":      {bytes.Replace(legacyBlockID, []byte("\x00\x00\x00\x04zoë"), unhex("ffffffff"), 1), ofBalancer},
		"no storages":      {beforeStorages, ofHadoop2},
		"a field of later": {slices.Concat(legacyBlockID, []byte("\x04auth")), blockID},
	} {
		if got, err := ParseBlockID(c.identifier); err != nil || !reflect.DeepEqual(got, c.want) {
			t.Errorf("%s: got %#v, %v", name, got, err)
		}
	}
}

func TestBadBlockIDs(t *testing.T) {
	for want, identifier := range map[string][]byte{
		"no block token":              nil,
		"cut short":                   legacyBlockID[:len(legacyBlockID)-1],
		"more than 32768":             slices.Concat(legacyBlockID, make([]byte, MaxIdentifier)),
		"is no mode":                  bytes.Replace(legacyBlockID, []byte("COPY"), []byte("MOVE"), 1),
		"a length is negative":        bytes.Replace(legacyBlockID, []byte("\x02\x04COPY"), unhex("8c7fffffff"), 1),
		"a number is too large":       unhex("008c80000000"),
		"identifier cannot be read: ": protobufBlockID[:len(protobufBlockID)-1],
	} {
		if _, err := ParseBlockID(identifier); !errors.Is(err, ErrInvalid) || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want %q", err, want)
		}
	}
}

func TestDelegationIDs(t *testing.T) {
	if got := delegationID.Bytes(); !bytes.Equal(got, delegationBytes) {
		t.Errorf("it is written as %x", got)
	}
	if got, err := ParseDelegationID(delegationBytes); got != delegationID || err != nil {
		t.Errorf("it is read as %v, %v", got, err)
	}
	bad := [][]byte{
		slices.Concat([]byte{1}, delegationBytes[1:]), slices.Concat(delegationBytes, []byte{0}),
		DelegationID{Owner: strings.Repeat("a", MaxIdentifier)}.Bytes(),
	}
	for n := range delegationBytes {
		bad = append(bad, delegationBytes[:n])
	}
	for _, identifier := range bad {
		if _, err := ParseDelegationID(identifier); !errors.Is(err, ErrInvalid) {
			t.Errorf("%.40x: got %v", identifier, err)
		}
	}
}

func TestNamesCannotForgeALineOrFloodALog(t *testing.T) {
	name := "a\nb" + strings.Repeat("c", 10_000)
	for _, s := range []string{DelegationID{Owner: name, Renewer: name, RealUser: name}.String(), BlockID{User: name, Pool: name}.String()} {
		if strings.Contains(s, "\n") || len(s) > 1000 {
			t.Errorf("got %d bytes: %.60q", len(s), s)
		}
	}
}

func TestFiles(t *testing.T) {
	for format, want := range files {
		if got, err := FormatFile(format, fileToken); !bytes.Equal(got, want) || err != nil {
			t.Errorf("format %d is written as %x, %v", format, got, err)
		}
	}
	path := filepath.Join(t.TempDir(), "tokens")
	read := func(contents []byte) ([]*hdfspb.Token, error) {
		if err := os.WriteFile(path, contents, 0o600); err != nil {
			t.Fatal(err)
		}
		return ReadFile(path)
	}
	for _, contents := range append(filesWithASecretKey, files[Writable], files[Protobuf]) {
		if got, err := read(contents); len(got) != 1 || !proto.Equal(got[0], fileToken) || err != nil {
			t.Errorf("%x is read as %v, %v", contents, got, err)
		}
	}
	for contents, want := range map[string]string{
		"":                             "not a Hadoop token file",
		"HDTS":                         "cut short",
		"HDTS\x02":                     "its format, 2, is unknown",
		string(files[Writable][:20]):   "a length is negative, or more than",
		string(files[Protobuf][:20]):   "cut short",
		"HDTS\x00\x8c\x7f\xff\xff\xff": "a length is negative, or more than",
	} {
		if _, err := read([]byte(contents)); err == nil || !strings.Contains(err.Error(), want) || !strings.Contains(err.Error(), path) {
			t.Errorf("%q: got %v, want %q", contents, err, want)
		}
	}
}
