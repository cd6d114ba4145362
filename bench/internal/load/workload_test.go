package load

import (
	"math"
	"math/rand/v2"
	"path"
	"strings"
	"testing"

	"google.golang.org/protobuf/proto"

	"herdfs/internal/hdfspb"
)

// checkFrequency allows five standard deviations; the seeds are fixed.
func checkFrequency(t *testing.T, what string, count, draws int, p float64) {
	t.Helper()
	if want := p * float64(draws); math.Abs(float64(count)-want) > 5*math.Sqrt(want*(1-p)) {
		t.Errorf("%s was drawn %d times, want about %.0f", what, count, want)
	}
}

func TestWorkloadsKeepTheirShares(t *testing.T) {
	const draws = 200_000
	rng := rand.New(rand.NewPCG(1, 2))
	for _, w := range Workloads {
		var counts [opCount]int
		for range draws {
			counts[w.pick(rng)]++
		}
		sum := 0
		for o, share := range w.shares {
			sum += share
			checkFrequency(t, "an operation of "+w.Name, counts[o], draws, float64(share)/whole)
		}
		if sum != whole {
			t.Errorf("the shares of %s add up to %d", w.Name, sum)
		}
		if w.shrinks() != strings.HasPrefix(w.Name, "delete") {
			t.Errorf("%s shrinks = %v", w.Name, w.shrinks())
		}
	}
}

func TestWriteHeavyTradesReadsForCreates(t *testing.T) {
	want := Spotify.shares
	want[opCreate], want[opLocate] = 2000, 5143
	if got := writeHeavy().shares; got != want {
		t.Errorf("got %v, want %v", got, want)
	}
}

func TestTreeShape(t *testing.T) {
	tree := NewTree(Base, 200_000)
	files, subdirs := map[string]int{}, map[string]int{Base: 0}
	for i := range tree.files {
		files[path.Dir(tree.file(i).path)]++
	}
	for i := range tree.dirs {
		dir := tree.Dir(i)
		_, repeated := subdirs[dir]
		_, hasParent := subdirs[path.Dir(dir)]
		if depth := strings.Count(dir, "/"); repeated || !hasParent || depth < 5 || depth > 12 || files[dir] != filesPerDir {
			t.Fatalf("%s: repeated %v, has a parent %v, %d files", dir, repeated, hasParent, files[dir])
		}
		subdirs[dir] = 0
		subdirs[path.Dir(dir)]++
	}
	for dir, n := range subdirs {
		if dir != Base && n != 0 && n != dirsPerDir {
			t.Errorf("%s has %d subdirectories", dir, n)
		}
	}
	if got := NewTree(Base, 20).filesIn(1); got != 4 {
		t.Errorf("the last directory of 20 files has %d", got)
	}
}

func TestFilesArePickedWithZipfSkew(t *testing.T) {
	const files, draws = 1000, 200_000
	tree, rng := NewTree(Base, files), rand.New(rand.NewPCG(3, 4))
	counts := make([]int, files)
	for range draws {
		counts[tree.pick(rng)]++
	}
	const harmonic = 7.729 // the sum of 1/n^0.99 for n up to 1000
	for _, rank := range []int{1, 2, 10, 100, files} {
		file := tree.ranked(rank)
		checkFrequency(t, tree.file(file).path, counts[file], draws, math.Pow(float64(rank), -0.99)/harmonic)
	}
}

func TestUniformPicksAreEven(t *testing.T) {
	const files, draws = 10, 10_000
	tree, rng := NewTree(Base, files), rand.New(rand.NewPCG(3, 4))
	tree.Uniform = true
	var counts [files]int
	for range draws {
		counts[tree.pick(rng)]++
	}
	for file, count := range counts {
		checkFrequency(t, tree.file(file).path, count, draws, 1.0/files)
	}
}

func TestEachFileHasOneRank(t *testing.T) {
	for _, files := range []int{1, 2, 16, 1000, 1024} {
		tree, seen := NewTree(Base, files), map[int]bool{}
		for rank := range files {
			seen[tree.ranked(rank+1)] = true
		}
		if len(seen) != files {
			t.Errorf("%d of %d files have a rank", len(seen), files)
		}
	}
}

func TestCountEntries(t *testing.T) {
	listing := &hdfspb.DirectoryListing{RemainingEntries: new(uint32(0))}
	for _, name := range []string{"client1-7", "dir0", "file00", "file01", ""} {
		listing.PartialListing = append(listing.PartialListing,
			&hdfspb.HdfsFileStatus{FileType: hdfspb.HdfsFileStatus_IS_FILE.Enum(), Path: []byte(name), Owner: new("file")})
	}
	encoded, err := proto.MarshalOptions{AllowPartial: true}.Marshal(&hdfspb.GetListingResponse{DirList: listing})
	if err != nil {
		t.Fatal(err)
	}
	got := [...]int{countEntries(encoded, "file"), countEntries(encoded, ""), countEntries(nil, ""), countEntries(encoded[:20], "")}
	if want := [...]int{2, 5, 0, 0}; got != want {
		t.Errorf("got %v, want %v", got, want)
	}
}
