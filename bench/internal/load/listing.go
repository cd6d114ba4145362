package load

import (
	"bytes"
	"fmt"

	"google.golang.org/protobuf/encoding/protowire"
	"google.golang.org/protobuf/types/known/emptypb"

	"herdfs/internal/hdfspb"
)

// ListAll reads a directory page by page, as Hadoop's client does, and checks that it has so many
// entries, in order. After each page it tells progress how many it has seen.
func (c *Conn) ListAll(path string, want int, progress func(seen int) error) error {
	const dirList, partialListing, name = 1, 1, 2
	last, seen := []byte{}, 0
	for more := true; more; {
		var resp emptypb.Empty
		req := &hdfspb.GetListingRequest{Src: &path, StartAfter: last, NeedLocation: new(false)}
		if err := c.call("getListing", path, req, &resp); err != nil {
			return err
		}
		listing, _ := findField(resp.ProtoReflect().GetUnknown(), dirList)
		more = false
		for entry, rest := findField(listing, partialListing); entry != nil; entry, rest = findField(rest, partialListing) {
			next, _ := findField(entry, name)
			if bytes.Compare(next, last) <= 0 {
				return fmt.Errorf("getListing %s: wrong reply: %q follows %q", path, next, last)
			}
			last, seen, more = next, seen+1, hasRemaining(rest)
		}
		if err := progress(seen); err != nil {
			return err
		}
	}
	if seen != want {
		return fmt.Errorf("getListing %s: wrong reply: %d entries, not %d", path, seen, want)
	}
	return nil
}

// hasRemaining reports whether what follows the last entry of a DirectoryListing promises more.
func hasRemaining(tail []byte) bool {
	const remainingEntries = 2
	number, _, n := protowire.ConsumeTag(tail)
	if number != remainingEntries {
		return false
	}
	remaining, _ := protowire.ConsumeVarint(tail[n:])
	return remaining > 0
}
