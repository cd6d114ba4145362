package transfer

import (
	"bufio"
	"bytes"
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"

	"herdfs/internal/hdfspb"
)

func packetBytes(h Header, sums, data string) []byte {
	var p Packet
	p.Reset(h, len(sums), len(data))
	copy(p.Sums, sums)
	copy(p.Data, data)
	return p.Bytes()
}

func TestPacketRoundTrip(t *testing.T) {
	h, data := Header{Offset: 512, Seqno: 3, Sync: true}, strings.Repeat("x", 100_000)
	var p Packet
	if err := p.Read(bytes.NewReader(packetBytes(h, "sums", data))); err != nil {
		t.Fatal(err)
	}
	if p.Header != h || string(p.Sums) != "sums" || string(p.Data) != data {
		t.Errorf("read %+v with sums %q and %d bytes", p.Header, p.Sums, len(p.Data))
	}
	if got := packetBytes(Header{}, "", ""); len(got) != 31 || !bytes.HasPrefix(got, []byte{0, 0, 0, 4, 0, 25}) {
		t.Errorf("empty packet = %x", got)
	}
}

func TestMalformedPackets(t *testing.T) {
	withPayloadLen := func(n uint32) []byte {
		b := packetBytes(Header{}, "", "data")
		binary.BigEndian.PutUint32(b, n)
		return b
	}
	for want, wire := range map[string][]byte{
		"over the limit":       withPayloadLen(MaxPacketSize),
		"below the least":      withPayloadLen(3),
		"4 bytes of data in a": withPayloadLen(6),
		"packet header":        {0, 0, 0, 4, 0, 0},
		"out of range":         packetBytes(Header{Offset: -1}, "", ""),
	} {
		if err := new(Packet).Read(bytes.NewReader(wire)); !errors.Is(err, ErrMalformed) || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want %q", err, want)
		}
	}
}

func TestClaimedLengthAllocatesNothing(t *testing.T) {
	var p Packet
	err := p.Read(bytes.NewReader([]byte{0, 0xff, 0, 0, 0, 25, 1, 2, 3}))
	if !errors.Is(err, io.ErrUnexpectedEOF) || p.Cap() > 16<<10 {
		t.Errorf("error %v, with a buffer of %d bytes", err, p.Cap())
	}
	huge := bufio.NewReader(bytes.NewReader(binary.AppendUvarint(nil, 1<<40)))
	if err := ReadMessage(huge, new(hdfspb.OpReadBlock)); !errors.Is(err, ErrMalformed) {
		t.Errorf("huge message: %v", err)
	}
}

func TestChecksums(t *testing.T) {
	// The check values that define the two CRCs.
	for algorithm, want := range map[Algorithm]string{Null: "", CRC32: "\xcb\xf4\x39\x26", CRC32C: "\xe3\x06\x92\x83"} {
		c, data := Checksum{algorithm, 9}, []byte("123456789123456789")
		sums := c.Append(nil, data)
		if string(sums) != want+want || c.Verify(data, sums, 0) != nil {
			t.Errorf("algorithm %d: sums = %x", algorithm, sums)
		}
		if err := c.Verify(data, append(sums, 0), 0); !errors.Is(err, ErrMalformed) {
			t.Errorf("algorithm %d, a byte too many: %v", algorithm, err)
		}
		data[17]++
		if err := c.Verify(data, sums, 90); algorithm != Null && (!errors.Is(err, ErrChecksum) || !strings.Contains(err.Error(), "offset 99")) {
			t.Errorf("algorithm %d, a wrong byte: %v", algorithm, err)
		}
	}
}

func TestComposerMatchesPlainCRC(t *testing.T) {
	data := make([]byte, 10_007)
	_, _ = rand.NewChaCha8([32]byte{}).Read(data)
	for _, algorithm := range []Algorithm{CRC32, CRC32C} {
		for _, size := range []int{1, 7, 512, 4096, len(data)} {
			c := Checksum{algorithm, size}
			composer, _ := NewComposer(algorithm)
			for chunk := range slices.Chunk(data, size) {
				composer.Add(c.Update(0, chunk), len(chunk))
			}
			if got, want := composer.Sum(), c.Update(0, data); got != want {
				t.Errorf("%+v: composed %08x, want %08x", c, got, want)
			}
		}
	}
}

func TestChunksSummedTogetherMatchThoseSummedAlone(t *testing.T) {
	all := make([]byte, 140_000)
	_, _ = rand.NewChaCha8([32]byte{}).Read(all)
	for _, size := range []int{8, 16, 48, 100, 512, 4096} {
		for _, length := range []int{0, 4*size - 1, 4 * size, 4*size + 1, 11 * size, len(all) - 3} {
			c, data := Checksum{CRC32C, size}, all[3:][:length]
			want := []byte("before")
			for chunk := range slices.Chunk(data, size) {
				want = binary.BigEndian.AppendUint32(want, CRC(chunk))
			}
			if got := c.Append([]byte("before"), data); !bytes.Equal(got, want) || c.Verify(data, want[6:], 0) != nil {
				t.Fatalf("%d bytes in chunks of %d have the wrong checksums", length, size)
			}
			for at := length - 1; at > 0; at = at * 2 / 3 {
				data[at]++
				if err := c.Verify(data, want[6:], 7); !errors.Is(err, ErrChecksum) || !strings.Contains(err.Error(), fmt.Sprintf("offset %d:", 7+at/size*size)) {
					t.Fatalf("byte %d of %d is wrong, in chunks of %d: %v", at, length, size, err)
				}
				data[at]--
			}
		}
	}
}

func BenchmarkVerify(b *testing.B) {
	c, data := Checksum{CRC32C, 512}, make([]byte, 128<<10)
	sums := c.Append(nil, data)
	b.SetBytes(int64(len(data)))
	for b.Loop() {
		if err := c.Verify(data, sums, 0); err != nil {
			b.Fatal(err)
		}
	}
}
