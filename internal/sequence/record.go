package sequence

import (
	"fmt"
	"math/rand/v2"
	"slices"
	"strings"

	"github.com/colinmarc/hdfs/v2"
)

const (
	superuser = "super"
	// treeEvery is how many calls pass between descriptions of the whole tree.
	treeEvery = 400
	// fullTree is the number of inodes at which deletions take over.
	fullTree = 160
)

// A recorder makes one sequence.
type recorder struct {
	*rand.Rand
	Sequence
	view
	do    Client
	calls int
	mix   Mix

	// typed is the one of [typedDirs] that the call in hand keeps to, if any, and user is
	// who makes it.
	typed, user string
	// safeFor is how many more calls are made in safe mode.
	safeFor int
	// What calls have left behind, for later ones to come back to.
	touched, withACL, withQuota, withXAttr, withID, streams []note
}

// A note is a path as it once was, and a word about it.
type note struct{ path, word string }

// A Mix is what a sequence's calls are about.
type Mix int

// The mixes.
const (
	Everything Mix = iota
	// SmallFiles keeps to [smallFileVerbs], and mostly to files that fit HerdFS's store.
	SmallFiles
)

var smallFileVerbs = []string{
	"create", "append", "write", "close", "truncate", "concat", "recoverLease", "delete", "rename2", "read", "pread", "md5",
	"compositeCrc", "locations", "listLocated", "setReplication", "setQuota", "quotaUsage", "summary",
}

// Record makes a sequence of so many random calls with do. It looks at the same cluster
// through superuser, a client that has that privilege.
func Record(mix Mix, seed uint64, calls int, do Client, superuser *hdfs.Client) (Sequence, error) {
	r := &recorder{
		Rand: rand.New(rand.NewPCG(seed, 0)), Sequence: Sequence{Seed: seed, Length: calls, Tally: Tally{}},
		view: view{client: superuser, dirs: map[string][]entry{}}, do: do, mix: mix,
	}
	r.layOut()
	for r.calls < calls && r.err == nil {
		r.calls++
		r.call(r.kind())
		if r.calls%treeEvery == 0 || r.calls == calls {
			r.arrange("tree", strings.Join(typedDirs, ","))
		}
	}
	return r.Sequence, r.err
}

func (r *recorder) layOut() {
	r.arrange("reset")
	for _, dir := range [][]string{
		{"/alice", "alice", "staff", "775"}, {"/bob", "bob", "staff", "755"}, {"/zoë", "zoë", "ops", "775"},
		{"/open", superuser, "ops", "777"}, {"/tmp", superuser, "supergroup", "1777"},
		{typedDirs[0], "alice", "staff", "777"}, {typedDirs[1], "bob", "staff", "777"},
	} {
		r.arrange("mkdirs", dir[0], "755")
		r.arrange("chown", dir[0], dir[1], dir[2])
		r.arrange("chmod", dir[0], dir[3])
	}
	r.arrange("setPolicy", typedDirs[0], "ONE_SSD")
	r.arrange("setPolicy", typedDirs[1], "WARM")
}

// arrange makes a call that is not one of the random ones, and must succeed.
func (r *recorder) arrange(verb string, args ...string) {
	c := Call{verb, superuser, args}
	if answer := r.step(c); answer.Threw() && r.err == nil {
		r.err = fmt.Errorf("seed %d, call %d: %v %s", r.Seed, r.calls, c, answer)
	}
}

func (r *recorder) step(c Call) Answer {
	answer := r.do(c)
	r.Steps = append(r.Steps, Step{c, answer, r.calls})
	return answer
}

// kind chooses what to do next.
func (r *recorder) kind() kind {
	if r.safeFor > 0 {
		if r.safeFor--; r.safeFor == 0 {
			r.arrange("safeMode", "LEAVE")
		}
	}
	crowded := r.chance(10) && r.inodes() > fullTree
	for {
		k := kinds[r.IntN(len(kinds))]
		switch {
		case r.mix == SmallFiles && !slices.Contains(smallFileVerbs, k.verb):
		case crowded && k.verb != "delete":
		case r.safeFor > 0 && (k.verb == "write" || k.verb == "close"): // Their files could not be recovered.
		case r.IntN(maxWeight) < k.weight:
			return k
		}
	}
}

func (r *recorder) call(k kind) {
	r.typed, r.user = "", ""
	if k.verb == "setTypeQuota" || (r.chance(10) && !strings.HasSuffix(k.verb, "setPolicy")) {
		r.typed = oneOf(r, typedDirs...)
	}
	var args []string
	for _, arg := range k.args(r) {
		args = append(args, fmt.Sprint(arg))
	}
	answer := r.step(Call{k.verb, r.user, args})
	failed := answer.Threw() || (answer == "false" && k.effect&falseFails != 0)
	if failed || k.verb == "close" {
		r.dropStream(args)
	}
	if k.effect&writes != 0 {
		r.forget()
	}
	if failed {
		r.Tally.Add(Tally{k.verb: {Failed: 1}})
		return
	}
	r.Tally.Add(Tally{k.verb: {Succeeded: 1}})
	r.remember(k.verb, args, answer)
	if k.effect&changes != 0 {
		r.forget()
		r.arrange("inspect", args[0])
	}
	if strings.HasPrefix(k.verb, "rename") {
		r.arrange("inspect", args[1])
	}
}

// remember notes what a call that has succeeded leaves for others to use.
func (r *recorder) remember(verb string, args []string, answer Answer) {
	keep := func(notes *[]note, word string) {
		const most = 8
		*notes = append((*notes)[max(0, len(*notes)-most+1):], note{args[0], word})
	}
	switch verb {
	case "safeMode":
		if answer == "true" {
			r.safeFor = 15
		}
	case "id":
		keep(&r.withID, string(answer))
	case "setAcl", "modifyAcl":
		keep(&r.withACL, args[1])
	case "setXAttr":
		keep(&r.withXAttr, args[1])
	case "setQuota", "setTypeQuota":
		keep(&r.withQuota, args[1])
	case "create", "createNonRecursive", "append", "truncate", "concat", "mkdirs", "chmod", "setTimes", "setPolicy", "symlink":
		keep(&r.touched, "")
	}
}

func (r *recorder) chance(percent int) bool { return r.IntN(100) < percent }

func oneOf[T any](r *recorder, choices ...T) T { return choices[r.IntN(len(choices))] }

// mostly returns usual, but so many times in a hundred one of the others.
func mostly[T any](r *recorder, usual T, percent int, others ...T) T {
	if r.chance(percent) {
		return oneOf(r, others...)
	}
	return usual
}
