package load

import (
	"context"
	"fmt"
	"strings"
	"testing"

	"google.golang.org/protobuf/proto"

	"herdfs/internal/hdfspb"
)

// pages answers each getListing with the names that it has for the request's StartAfter. A
// page promises more if there is one after it.
type pages map[string][]string

func (p pages) Close() {}

func (p pages) Call(_ context.Context, _ string, req, resp proto.Message) error {
	listing := new(hdfspb.DirectoryListing)
	for _, name := range p[string(req.(*hdfspb.GetListingRequest).GetStartAfter())] {
		listing.PartialListing = append(listing.PartialListing, &hdfspb.HdfsFileStatus{Path: []byte(name)})
		listing.RemainingEntries = new(uint32(len(p[name])))
	}
	encoded, err := proto.MarshalOptions{AllowPartial: true}.Marshal(&hdfspb.GetListingResponse{DirList: listing})
	if err != nil {
		return err
	}
	return proto.Unmarshal(encoded, resp)
}

func TestListAllChecksOrderAndNumber(t *testing.T) {
	for want, server := range map[string]pages{
		"[2 3] <nil>":      {"": {"a", "b"}, "b": {"c"}},
		`"b" follows "b"`:  {"": {"a", "b"}, "b": {"b"}},
		"2 entries, not 3": {"": {"a", "b"}},
		"0 entries, not 3": {},
	} {
		var seen []int
		err := (&Conn{rpc: server}).ListAll("/", 3, func(n int) error {
			seen = append(seen, n)
			return nil
		})
		if got := fmt.Sprint(seen, err); !strings.HasSuffix(got, want) {
			t.Errorf("got %s, want %s", got, want)
		}
	}
}
