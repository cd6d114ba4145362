package ring

import (
	"fmt"
	"math"
	"slices"
	"testing"

	"google.golang.org/protobuf/proto"

	"herdfs/internal/hdfspb"
)

func namenodes(n int) (addrs []string) {
	for i := range n {
		addrs = append(addrs, fmt.Sprintf("nn%d:8020", i+1))
	}
	return addrs
}

// Other releases compute these places too. They were worked out from the package's
// comment by a separate program, and must never change.
func TestPlacementIsFixed(t *testing.T) {
	shuffled := []string{"nn4:8020", "nn2:8020", "", "nn5:8020", "nn1:8020", "nn2:8020", "nn3:8020"}
	for _, r := range []*Ring{New(namenodes(5)), New(shuffled)} {
		for dir, want := range map[string]Place{
			"/":                      {"nn2:8020", "nn5:8020", "nn1:8020"},
			"/tmp":                   {"nn1:8020", "nn5:8020", "nn4:8020"},
			"/user/alice":            {"nn3:8020", "nn4:8020", "nn2:8020"},
			"/warehouse/sales/day=1": {"nn3:8020", "nn5:8020", "nn2:8020"},
			"/données":               {"nn3:8020", "nn4:8020", "nn1:8020"},
			"/1239":                  {"nn2:8020", "nn3:8020", "nn4:8020"}, // after the last position
			"/336448":                {"nn2:8020", "nn3:8020", "nn4:8020"}, // before the first
		} {
			if got := r.Locate(dir); got != want {
				t.Errorf("%s is at %v, want %v", dir, got, want)
			}
		}
	}
}

func TestAPlaceNamesNoNamenodeTwice(t *testing.T) {
	for n := range 4 {
		r := New(namenodes(n))
		for i := range 100 {
			p := r.Locate(fmt.Sprint("/", i))
			got := []string{p.Owner, p.Next, p.Previous}
			if slices.Sort(got[:n]); !slices.Equal(got, append(namenodes(n), "", "", "")[:3]) {
				t.Fatalf("a ring of %d gave %q", n, p)
			}
		}
	}
}

func TestSharesAreEven(t *testing.T) {
	for _, n := range []int{2, 3, 4, 5, 6, 8, 12, 24, 60} {
		r := New(namenodes(n))
		shares := make([]float64, n)
		last := r.points[len(r.points)-1].position
		for _, p := range r.points {
			shares[p.namenode] += float64(p.position-last) / math.MaxUint64 * float64(n)
			last = p.position
		}
		least, most := slices.Min(shares), slices.Max(shares)
		if t.Logf("%d namenodes: %.3f to %.3f of an even share", n, least, most); least < 0.85 || most > 1.15 {
			t.Errorf("the shares of %d namenodes are more than 15%% from even", n)
		}
	}
}

func TestANewcomerTakesOnlyItsShare(t *testing.T) {
	const dirs = 10000
	for _, n := range []int{1, 2, 3, 5, 11} {
		addrs := namenodes(n + 1)
		without, with, newcomer := New(addrs[:n]), New(addrs), addrs[n]
		moved := 0
		for i := range dirs {
			dir := fmt.Sprint("/data/", i)
			before, after := without.Locate(dir), with.Locate(dir)
			if before.Owner == after.Owner {
				continue
			}
			// Read backwards, this says that Next inherits.
			if moved++; after.Owner != newcomer || after.Next != before.Owner {
				t.Fatalf("when %s joined, %s went from %v to %v", newcomer, dir, before, after)
			}
		}
		share := float64(moved) / dirs * float64(n+1)
		if t.Logf("%d namenodes and a newcomer: %.3f of 1/%d moved", n, share, n+1); math.Abs(share-1) > 0.15 {
			t.Errorf("a newcomer to %d namenodes took %d of %d directories", n, moved, dirs)
		}
	}
}

func TestDirectory(t *testing.T) {
	file, other := new("/a/b/f"), new("/x/y")
	for _, c := range []struct {
		req  proto.Message
		want string
	}{
		{&hdfspb.GetFileInfoRequest{Src: file}, "/a/b"},
		{&hdfspb.GetFileInfoRequest{Src: new("/a//b/f/")}, "/a/b"},
		{&hdfspb.GetFileInfoRequest{Src: new("/a")}, "/"},
		{&hdfspb.GetFileInfoRequest{Src: new("/")}, "/"},
		{&hdfspb.GetContentSummaryRequest{Path: file}, "/a/b"},
		{&hdfspb.GetPreferredBlockSizeRequest{Filename: file}, "/a/b"},
		{&hdfspb.GetEnclosingRootRequest{Filename: file}, "/a/b"},
		{&hdfspb.CreateWithDataRequest{Create: &hdfspb.CreateRequest{Src: file}}, "/a/b"},
		{&hdfspb.CreateSymlinkRequest{Link: file, Target: other}, "/a/b"},
		{&hdfspb.ConcatRequest{Trg: file, Srcs: []string{*other}}, "/a/b"},
		{&hdfspb.Rename2Request{Src: file, Dst: other}, "/a/b"},
		{&hdfspb.GetListingRequest{Src: new("/a/b/")}, "/a/b"},
		{&hdfspb.GetBatchedListingRequest{Paths: []string{"/a/b", *other}}, "/a/b"},
		{&hdfspb.GetBatchedListingRequest{}, ""},
		{&hdfspb.CreateWithDataRequest{}, ""},
		{&hdfspb.GetFileInfoRequest{Src: new("a/b")}, ""},
		{&hdfspb.GetBlockLocationsRequest{Src: new("/.reserved/.inodes/16386")}, ""},
		{&hdfspb.MetaSaveRequest{Filename: file}, ""},
		{&hdfspb.RenewLeaseRequest{ClientName: file}, ""},
	} {
		if got, ok := Directory(c.req); got != c.want || ok != (c.want != "") {
			t.Errorf("%T{%v} belongs to %q, %t; want %q", c.req, c.req, got, ok, c.want)
		}
	}
}
