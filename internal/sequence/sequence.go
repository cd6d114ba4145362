// Package sequence makes random sequences of file system calls, for comparing two
// implementations of HDFS. [Record] chooses each call by looking at the tree of the
// reference, so that most make sense, and notes the answer. [Replay] puts the same calls
// to the other. compat/java/Differential.java carries them out.
package sequence

import (
	"errors"
	"fmt"
	"maps"
	"net/url"
	"slices"
	"strings"
)

// Settings are what both clusters and their clients need. The limits are low so that
// they are met, and the waits short.
func Settings() map[string]string {
	return map[string]string{
		"hadoop.user.group.static.mapping.overrides": "alice=staff,ops;bob=staff;zoë=;admin=supergroup",

		"dfs.batched.ls.limit":                        "3",
		"dfs.ls.limit":                                "7",
		"dfs.namenode.fs-limits.min-block-size":       "1024",
		"dfs.namenode.fs-limits.max-blocks-per-file":  "12",
		"dfs.namenode.fs-limits.max-directory-items":  "18",
		"dfs.namenode.fs-limits.max-xattrs-per-inode": "3",
		"dfs.checksum.combine.mode":                   "COMPOSITE_CRC",

		"dfs.heartbeat.interval":  "100ms",
		"herdfs.smallfiles.grace": "1s",
		"dfs.client.block.write.locateFollowingBlock.initial.delay.ms": "2",
		"dfs.client.block.write.locateFollowingBlock.retries":          "15",
		// A cluster may have fewer datanodes than a file has replicas.
		"dfs.client.block.write.replace-datanode-on-failure.policy": "NEVER",
		"dfs.namenode.redundancy.considerLoad":                      "false",
	}
}

// A Call is one of the verbs of Differential.java, and who makes it.
type Call struct {
	Verb, User string
	Args       []string
}

// Words returns the call as Differential.java reads it.
func (c Call) Words() []string {
	words := slices.Concat([]string{c.Verb, c.User}, c.Args)
	for i := range words {
		words[i] = url.QueryEscape(words[i])
	}
	return words
}

func (c Call) String() string { return fmt.Sprintf("%s %.100q as %s", c.Verb, c.Args, c.User) }

// An Answer is a result, or else "threw CLASS" and on a second line the message.
type Answer string

// Threw reports whether the call ended in an exception.
func (a Answer) Threw() bool { return strings.HasPrefix(string(a), "threw ") }

// lines returns what is compared, which is all but an exception's message.
func (a Answer) lines() []string {
	lines := strings.Split(string(a), "\n")
	if a.Threw() {
		return lines[:1]
	}
	return lines
}

// A Client makes calls on one cluster.
type Client func(Call) Answer

// A Step is a call, and the answer of the reference.
type Step struct {
	Call
	Answer Answer
	// Number counts the random calls so far. The steps between two of those set
	// things up, or check what has been done.
	Number int
}

// A Sequence starts by emptying the cluster, and ends by describing its whole tree.
type Sequence struct {
	Seed uint64
	// Length is how many random calls were asked for.
	Length int
	Steps  []Step
	Tally  Tally
}

const (
	// recentSteps is how many of the calls that led to a difference are shown.
	recentSteps    = 4
	maxDifferences = 20
)

// Replay makes the calls of s, and describes those whose answers are not the recorded
// ones. It stops at one after which the two trees may differ.
func Replay(s Sequence, do Client) error {
	var differences []error
	for i, step := range s.Steps {
		got := do(step.Call)
		if slices.Equal(got.lines(), step.Answer.lines()) {
			continue
		}
		var before strings.Builder
		for _, earlier := range s.Steps[max(0, i-recentSteps):i] {
			fmt.Fprintf(&before, "\n  after %v -> %.150q", earlier.Call, earlier.Answer)
		}
		differences = append(differences, fmt.Errorf("seed %d, call %d: %v\nreference: %s\n     here: %s%s",
			s.Seed, step.Number, step.Call, step.Answer.without(got), got.without(step.Answer), &before))
		harmless := onlyReads(step.Verb) || (got.Threw() && step.Answer.Threw())
		if !harmless || len(differences) == maxDifferences {
			break
		}
	}
	return errors.Join(differences...)
}

func onlyReads(verb string) bool {
	return slices.ContainsFunc(kinds, func(k kind) bool { return k.verb == verb && k.effect == 0 })
}

// without returns the lines that other lacks, or all if they differ only in order.
func (a Answer) without(other Answer) string {
	lines := slices.DeleteFunc(a.lines(), func(line string) bool { return slices.Contains(other.lines(), line) })
	if a.Threw() || slices.Equal(slices.Sorted(slices.Values(a.lines())), slices.Sorted(slices.Values(other.lines()))) {
		return string(a)
	}
	return strings.Join(lines, "\n           ")
}

// A Tally has the outcomes of random calls, by verb.
type Tally map[string]Outcomes

// Outcomes counts calls. A call fails by throwing, or by saying that it did nothing.
type Outcomes struct{ Succeeded, Failed int }

func (o Outcomes) plus(p Outcomes) Outcomes {
	return Outcomes{o.Succeeded + p.Succeeded, o.Failed + p.Failed}
}

// Add counts the calls of other too.
func (t Tally) Add(other Tally) {
	for verb, outcomes := range other {
		t[verb] = t[verb].plus(outcomes)
	}
}

// Total returns the outcomes of all verbs together.
func (t Tally) Total() (total Outcomes) {
	for _, outcomes := range t {
		total = total.plus(outcomes)
	}
	return total
}

// Untried returns the verbs that have not both succeeded and failed.
func (t Tally) Untried() (verbs []string) {
	for _, k := range kinds {
		if t[k.verb].Succeeded == 0 || t[k.verb].Failed == 0 {
			verbs = append(verbs, k.verb)
		}
	}
	return verbs
}

func (t Tally) String() string {
	var words []string
	for _, verb := range slices.Sorted(maps.Keys(t)) {
		words = append(words, fmt.Sprintf("%s %d/%d", verb, t[verb].Succeeded, t[verb].Failed))
	}
	return strings.Join(words, ", ")
}
