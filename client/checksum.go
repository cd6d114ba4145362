package client

import (
	"crypto/md5"
	"encoding/binary"
	"fmt"

	"herdfs/internal/hdfspb"
)

// Checksum returns the MD5 of the MD5s of the CRCs of the file's blocks: the last 16 bytes of
// what `hdfs dfs -checksum` prints. It depends on the size of the blocks as well as their bytes.
func (f *FileReader) Checksum() ([]byte, error) {
	sum, err := f.checksum()
	return sum.md5, err
}

// HadoopChecksum returns all that `hdfs dfs -checksum` prints: a name such as
// "MD5-of-0MD5-of-512CRC32C", and 28 bytes that end with the [FileReader.Checksum]. Like that
// command, it refuses a file that is being written.
func (f *FileReader) HadoopChecksum() (algorithm string, sum []byte, _ error) {
	s, err := f.checksum()
	if err != nil {
		return "", nil, err
	}
	switch {
	case s.open:
		return "", nil, f.fail("checksum", errUnfinished)
	case s.mixed:
		return "", nil, f.fail("checksum", errMixedCRCs)
	}
	crc := "CRC32"
	if s.crc == hdfspb.ChecksumType_CHECKSUM_CRC32C {
		crc = "CRC32C"
	}
	sum = binary.BigEndian.AppendUint64(binary.BigEndian.AppendUint32(nil, s.bytesPerCRC), s.crcsPerBlock)
	return fmt.Sprintf("MD5-of-%dMD5-of-%d%s", s.crcsPerBlock, s.bytesPerCRC, crc), append(sum, s.md5...), nil
}

// A fileChecksum is an MD5 of MD5s of CRCs, and what the first block says of those.
type fileChecksum struct {
	md5          []byte
	crc          hdfspb.ChecksumType
	bytesPerCRC  uint32
	crcsPerBlock uint64 // 0 unless there are several blocks
	mixed        bool   // a later block has CRCs of another kind
	open         bool   // the file has a writer
}

func (f *FileReader) checksum() (sum fileChecksum, _ error) {
	if err := f.check(); err != nil {
		return sum, f.fail("checksum", err)
	}
	err := f.bounded(func(c *Client) (err error) {
		l := f.layout
		if l == nil {
			if l, err = c.newLayout(pathByID(f.info.status.GetFileId()), f.info.status); err != nil {
				return err
			}
		}
		sum, err = l.checksum(c, f.info.Size())
		return err
	})
	return sum, f.fail("checksum", err)
}

// checksum returns the MD5-of-MD5s checksum of the file's first size bytes.
func (l *layout) checksum(c *Client, size int64) (sum fileChecksum, _ error) {
	if size > l.size() {
		return sum, errChanged
	}
	sum.open = l.open
	var digests []byte
	for offset := int64(0); offset < size; {
		i := l.find(offset)
		digest, err := l.digest(c, i, size)
		if err != nil {
			return sum, err
		}
		if size > l.size() { // It has just been remeasured.
			return sum, errChanged
		}
		if offset == 0 {
			sum.crc, sum.bytesPerCRC = digest.GetCrcType(), digest.GetBytesPerCrc()
			if l.extent(i).end() < size {
				sum.crcsPerBlock = digest.GetCrcPerBlock()
			}
		}
		sum.mixed = sum.mixed || digest.GetCrcType() != sum.crc || digest.GetBytesPerCrc() != sum.bytesPerCRC
		digests, offset = append(digests, digest.BlockChecksum...), l.extent(i).end()
	}
	// Hadoop hashes the whole of the buffer that it gathers them in, which starts at 32 bytes
	// and doubles.
	padded := 32
	for padded < len(digests) {
		padded *= 2
	}
	whole := md5.Sum(append(digests, make([]byte, padded-len(digests))...))
	sum.md5 = whole[:]
	return sum, nil
}

// digest returns the MD5 of the CRCs of a block, up to the file's offset end.
func (l *layout) digest(c *Client, i int, end int64) (*hdfspb.OpBlockChecksumResponse, error) {
	for s := l.search(i); ; {
		e, replica, err := s.next(c)
		if err != nil {
			return nil, err
		}
		e.Length = min(e.Length, end-e.offset)
		digest, err := c.datanodes.Digest(c.ctx, c.datanodes.Addr(replica.Node), e.Block)
		if err == nil {
			return digest, nil
		}
		s.failed(c, replica, err)
	}
}
