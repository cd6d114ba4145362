package load

import "math/rand/v2"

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
}

// Workloads has each kind of operation alone, and then the mixes.
var Workloads = []Workload{
	single("stat", opStatFile),
	single("locations", opLocate),
	single("list", opListDir),
	single("create", opCreate),
	single("mkdir", opMkdir),
	single("rename", opRename),
	single("delete", opDelete),
	single("chmod", opChmod),
	Spotify,
	writeHeavy(),
}

// Spotify is the mix that HopsFS's benchmark took from Spotify's cluster.
var Spotify = Workload{"spotify", [opCount]int{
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
	w := Workload{"write-heavy", Spotify.shares}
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
