package console

import (
	"cmp"
	"fmt"
	"slices"

	"herdfs/namenode/internal/datanodes"
	"herdfs/namenode/internal/vitals"
)

// A tone says how much something matters. It is also a class in the stylesheet.
type tone string

const (
	bad   tone = "bad"
	warn  tone = "warn"
	note  tone = "note"
	good  tone = "good"
	quiet tone = "quiet"
)

func (t tone) rank() int { return slices.Index([]tone{bad, warn, note, good, quiet}, t) }

// The percentages of space from which it is running short, and has all but run out.
const (
	filling    = 85
	nearlyFull = 95
)

// A finding is something that an operator should know.
type finding struct {
	Tone         tone
	What, Advice string
	// Page, if set, shows more, given State.
	Page, State string
}

// findings returns the gravest first.
func findings(v vitals.Vitals, nodes []node) []finding {
	all := slices.Concat(storeFindings(v), blockFindings(v), nodeFindings(v, nodes))
	slices.SortStableFunc(all, func(a, b finding) int { return cmp.Compare(a.Tone.rank(), b.Tone.rank()) })
	return all
}

// verdict sums up findings.
func verdict(all []finding) finding {
	switch {
	case len(all) > 0 && all[0].Tone == bad:
		return finding{Tone: bad, What: "The cluster is in trouble"}
	case len(all) > 0 && all[0].Tone == warn:
		return finding{Tone: warn, What: "The cluster needs attention"}
	default:
		return finding{Tone: good, What: "The cluster is healthy"}
	}
}

func storeFindings(v vitals.Vitals) (all []finding) {
	if err := cmp.Or(v.View.Barred, v.StoreErr); err != nil {
		// The error itself may name the database and its user.
		all = append(all, finding{Tone: bad, What: "This namenode cannot read its store", Advice: "Its log says why. The figures here may be old."})
	}
	if v.Full != nil {
		all = append(all, finding{Tone: bad, What: "The store is full", Advice: "Nothing can be created until files are deleted or the store grows."})
	}
	if v.Stored == nil {
		return all
	}
	if v.Stored.SafeMode {
		all = append(all, finding{Tone: warn, What: "Safe mode is on", Advice: "Nothing can be changed until an operator turns it off."})
	}
	if n := v.Stored.Quarantine.Holds; n > 0 {
		all = append(all, finding{Tone: warn, What: some(n, "datanode") + " held in quarantine", Advice: "Many replicas belong to no file. See herdfs admin quarantine."})
	}
	return all
}

func blockFindings(v vitals.Vitals) (all []finding) {
	h := v.Health
	if h == nil {
		return []finding{{Tone: note, What: "Blocks in trouble have yet to be counted"}}
	}
	if h.Missing > 0 {
		all = append(all, finding{Tone: bad, What: some(h.Missing, "block") + " missing", Advice: "No sound replica is in reach. herdfs fsck names the files."})
	}
	if h.Corrupt > 0 {
		all = append(all, finding{Tone: warn, What: some(h.Corrupt, "block") + " with a corrupt replica", Advice: "Each is replaced from a sound one, if there is one."})
	}
	if n := h.UnderReplicated - h.Missing; n > 0 {
		all = append(all, finding{Tone: warn, What: some(n, "block") + " under-replicated or misplaced", Advice: "They are copied as datanodes have room."})
	}
	return all
}

func nodeFindings(v vitals.Vitals, nodes []node) (all []finding) {
	for _, f := range []finding{
		{Tone: warn, State: "dead", What: " dead"},
		{Tone: warn, State: "stale", What: " stale", Advice: "Their heartbeats are late."},
		{Tone: warn, State: "failing", What: " with failed volumes"},
		{Tone: warn, State: "full", What: fmt.Sprintf(" at least %d%% full", nearlyFull)},
	} {
		if n := countNodes(nodes, f.State); n > 0 {
			f.What, f.Page = some(n, "datanode")+f.What, "datanodes"
			all = append(all, f)
		}
	}
	if n := countNodes(nodes, "leaving"); n > 0 {
		all = append(all, finding{Tone: note, What: some(n, "datanode") + " leaving service", Page: "progress"})
	}
	if n := unheard(v.Roster); n > 0 {
		all = append(all, finding{Tone: warn, What: some(n, "datanode") + " yet to call this namenode", Advice: "It started lately, and its figures leave them out."})
	}
	if countNodes(nodes, "serving") == 0 {
		return append(all, finding{Tone: bad, What: "No datanode is in service", Advice: "Only small files can be written.", Page: "datanodes"})
	}
	for _, z := range zonesOf(nodes) {
		if countNodes(z.Nodes, "serving") == 0 && countNodes(z.Nodes, "dead") > 0 {
			all = append(all, finding{Tone: bad, What: "The zone " + z.Name + " has no datanode in service", Page: "datanodes", State: "dead"})
		}
	}
	if u := (usage{v.Space}); u.Fullness() >= filling {
		all = append(all, finding{Tone: u.Tone(), What: "The disks are " + u.Share() + " full", Advice: "See what fills them.", Page: "space"})
	}
	return all
}

// unheard counts the datanodes that should be in service, and are neither live nor yet taken for dead.
func unheard(roster datanodes.Roster) (n int64) {
	for _, node := range roster.Nodes {
		if !roster.Live(node) && !roster.Dead(node) && roster.Serves(node) {
			n++
		}
	}
	return n
}
