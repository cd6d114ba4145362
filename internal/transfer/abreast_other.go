//go:build !amd64

package transfer

// appendAbreast leaves every chunk to package crc32.
func (Checksum) appendAbreast(sums, data []byte) (extended, rest []byte) { return sums, data }
