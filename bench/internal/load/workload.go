package load

import (
	"fmt"
	"math/rand/v2"
	"slices"
)

// op is what a workload counts as one operation.
type op int

const (
	opLocate op = iota // getBlockLocations
	opStatFile
	opStatDir
	opListDir
	opListFile
	opCreate // create, then complete
	opMkdir
	opRename
	opDelete
	opChmod
	opChown
	opSetReplication
	opCount
)

// whole is the sum of a workload's shares, which are hundredths of a percent.
const whole = 10_000

// A Workload is a mix of operations.
type Workload struct {
	Name   string
	shares [opCount]int
	place  place
}

// A place is where a workload's new names go.
type place int

const (
	scattered place = iota // over the tree's directories
	private                // in a directory for each client
	shared                 // in a few that all use

	sharedDirs = 8
)

// homes returns the directories in which c makes names, or nil for those of the tree.
func (p place) homes(c *Client) (dirs []string) {
	switch p {
	case private:
		dirs = append(dirs, c.tree.root+"/private/"+c.name)
	case shared:
		for i := range sharedDirs {
			dirs = append(dirs, fmt.Sprint(c.tree.root, "/shared/dir", i))
		}
	case scattered:
	}
	return dirs
}

// Workloads has each kind of operation alone, and then the mixes.
var Workloads = slices.Concat(Singles, Placed, Mixes)

// Singles has each kind of operation alone, all over the tree.
var Singles = slices.Concat(
	[]Workload{single("stat", opStatFile), single("locations", opLocate), single("list", opListDir)},
	changes("", scattered),
	[]Workload{single("chmod", opChmod)},
)

// Placed has each change of names alone, in private directories and in shared ones.
var Placed = slices.Concat(changes("-private", private), changes("-shared", shared))

// Mixes are the workloads that have every operation.
var Mixes = []Workload{Spotify, writeHeavy()}

func changes(suffix string, p place) []Workload {
	all := []Workload{single("create", opCreate), single("mkdir", opMkdir), single("rename", opRename), single("delete", opDelete)}
	for i := range all {
		all[i].Name, all[i].place = all[i].Name+suffix, p
	}
	return all
}

// Spotify is the mix that HopsFS's benchmark took from Spotify's cluster.
var Spotify = Workload{Name: "spotify", shares: [opCount]int{
	opLocate:         6873,
	opStatFile:       1304,
	opListDir:        852,
	opStatDir:        396,
	opCreate:         270,
	opRename:         130,
	opDelete:         75,
	opListFile:       49,
	opChown:          32,
	opSetReplication: 14,
	opChmod:          3,
	opMkdir:          2,
}}

// writeHeavy raises the share of creates to 20%, at getBlockLocations' cost.
func writeHeavy() Workload {
	w := Workload{Name: "write-heavy", shares: Spotify.shares}
	extra := whole/5 - w.shares[opCreate]
	w.shares[opCreate] += extra
	w.shares[opLocate] -= extra
	return w
}

func single(name string, o op) Workload {
	w := Workload{Name: name}
	w.shares[o] = whole
	return w
}

// Step has c do one operation of the mix.
func (w Workload) Step(c *Client) error { return c.do(w.pick(c.rng)) }

func (w *Workload) pick(rng *rand.Rand) op {
	o := op(0)
	for n := rng.IntN(whole); n >= w.shares[o]; o++ {
		n -= w.shares[o]
	}
	return o
}

// shrinks reports whether w deletes more files than it creates.
func (w *Workload) shrinks() bool { return w.shares[opDelete] > w.shares[opCreate] }
