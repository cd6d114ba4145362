package client

import "crypto/md5"

// checksum returns the MD5-of-MD5s checksum of the file's first size bytes.
func (l *layout) checksum(c *Client, size int64) ([]byte, error) {
	if size > l.size() {
		return nil, errChanged
	}
	var digests []byte
	for offset := int64(0); offset < size; {
		i := l.find(offset)
		digest, err := l.digest(c, i, size)
		if err != nil {
			return nil, err
		}
		digests, offset = append(digests, digest...), l.extent(i).end()
	}
	// Hadoop hashes the whole of the buffer that it gathers them in, which starts at 32 bytes
	// and doubles.
	padded := 32
	for padded < len(digests) {
		padded *= 2
	}
	sum := md5.Sum(append(digests, make([]byte, padded-len(digests))...))
	return sum[:], nil
}

// digest returns the MD5 of the CRCs of a block, up to the file's offset end.
func (l *layout) digest(c *Client, i int, end int64) ([]byte, error) {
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
