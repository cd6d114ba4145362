// Package contents keeps the bytes of small blocks in the store, within a budget.
//
// It knows nothing of files. Whoever changes a content holds its block's lock.
package contents

import (
	"fmt"
	"slices"

	"herdfs/dal"
	"herdfs/internal/config"
	"herdfs/internal/transfer"
	"herdfs/ndbschema"
)

// MaxSize bounds a content whatever the settings.
const MaxSize = config.MaxSmallFile

// A Content is all that a replica would hold.
type Content struct {
	// Checksum is how the writer protected the bytes, and so how readers are to.
	Checksum transfer.Checksum
	Data     []byte
	// CRC is the CRC32C of Data. It goes with the bytes from the writer to the reader.
	CRC uint32
}

// New returns the content with some bytes.
func New(checksum transfer.Checksum, data []byte) *Content {
	return &Content{checksum, data, transfer.CRC(data)}
}

// Size returns the number of bytes.
func (c *Content) Size() int64 { return int64(len(c.Data)) }

// Insert stores the content of a block in the block's tier.
func Insert(tx *dal.Tx, b *ndbschema.Block, c *Content) error {
	row := &ndbschema.Content{
		BlockID: b.ID, Stamp: b.Stamp, Length: c.Size(),
		Algorithm: int64(c.Checksum.Algorithm), ChunkSize: int64(c.Checksum.ChunkSize), CRC: int64(c.CRC),
	}
	if b.Tier == ndbschema.InMemory {
		row.Data = string(c.Data)
	} else {
		key := ndbschema.PageKey{BlockID: b.ID}
		for page := range slices.Chunk(c.Data, ndbschema.PageSize) {
			ndbschema.ContentPages.Insert(tx, &ndbschema.ContentPage{PageKey: key, Data: string(page)})
			key.Page++
		}
	}
	ndbschema.Contents.Insert(tx, row)
	return count(tx, b, 1)
}

// Delete removes what [Insert] stored for the block as it then was.
func Delete(tx *dal.Tx, b *ndbschema.Block) error {
	ndbschema.Contents.Delete(tx, b.ID)
	if b.Tier == ndbschema.OnDisk {
		for _, key := range pageKeys(b.ID, b.Length) {
			ndbschema.ContentPages.Delete(tx, key)
		}
	}
	return count(tx, b, -1)
}

// Get returns the content of a block and its stamp, or nil if the store has none.
func Get(tx *dal.Tx, blockID int64) (c *Content, stamp int64, err error) {
	row, err := ndbschema.Contents.Get(tx, blockID)
	if row == nil {
		return nil, 0, err
	}
	checksum, err := transfer.NewChecksum(int32(row.Algorithm), uint32(row.ChunkSize))
	if err != nil || row.Length <= 0 || row.Length > MaxSize {
		return nil, 0, damaged(blockID)
	}
	data := append(make([]byte, 0, row.Length), row.Data...)
	if row.Data == "" {
		pages, err := ndbschema.ContentPages.GetAll(tx, pageKeys(blockID, row.Length))
		if err != nil {
			return nil, 0, err
		}
		for _, page := range pages {
			if page != nil {
				data = append(data, page.Data...)
			}
		}
	}
	// This also catches a commit that is half shown.
	if c = New(checksum, data); c.Size() != row.Length || int64(c.CRC) != row.CRC {
		return nil, 0, damaged(blockID)
	}
	return c, row.Stamp, nil
}

// Of is [Get] for a block that is known to be in the store.
func Of(tx *dal.Tx, b *ndbschema.Block) (*Content, error) {
	c, stamp, err := Get(tx, b.ID)
	if err == nil && (c == nil || stamp != b.Stamp || c.Size() != b.Length) {
		return nil, damaged(b.ID)
	}
	return c, err
}

func damaged(blockID int64) error {
	return fmt.Errorf("%w: the bytes of block %d are missing or do not match their checksum", dal.ErrCorrupt, blockID)
}

func pageKeys(blockID, length int64) []ndbschema.PageKey {
	keys := make([]ndbschema.PageKey, ndbschema.Pages(length))
	for i := range keys {
		keys[i] = ndbschema.PageKey{BlockID: blockID, Page: int64(i)}
	}
	return keys
}
