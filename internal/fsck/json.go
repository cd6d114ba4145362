package fsck

import (
	"encoding/json"
	"io"
)

// A Report is what a JSON report decodes to. It is written a piece at a time, and never held.
type Report struct {
	Path string `json:"path"`
	// Entries are all of them with [Options.Files], and otherwise those that ail or are open and judged.
	Entries    []Entry      `json:"entries"`
	Tables     []TableFault `json:"tables"`
	LostBlocks []LostBlock  `json:"lostBlocks"`
	Blocks     []FoundBlock `json:"blocks"`
	Summary    *Summary     `json:"summary"`
	Status     Status       `json:"status"`
	Error      string       `json:"error"`
}

// A TableFault is damage to the tables or, unless it is confirmed, a row that could not be judged.
type TableFault struct {
	Text      string `json:"text"`
	Confirmed bool   `json:"confirmed"`
}

// lists are the arrays of a [Report], in the order in which a check fills them.
var lists = []string{"entries", "tables", "lostBlocks", "blocks"}

type jsonReport struct {
	pending
	everything bool
	// list indexes the array that is open, and items counts what it has.
	list, items int
}

func newJSONReport(opts Options, out io.Writer) *jsonReport {
	j := &jsonReport{pending: pending{out: out}, everything: opts.Files}
	j.printf("{\n  \"path\": %s,\n  %q: [", encode(opts.Path), lists[0])
	return j
}

// encode cannot fail on the plain types of a report.
func encode[T any](value T) []byte {
	encoded, _ := json.Marshal(value)
	return encoded
}

// advance closes arrays until the named one is open.
func (j *jsonReport) advance(list string) {
	for lists[j.list] != list {
		j.list, j.items = j.list+1, 0
		j.printf("],\n  %q: [", lists[j.list])
	}
}

func (j *jsonReport) add(list string, item []byte) {
	if j.advance(list); j.items > 0 {
		j.printf(",")
	}
	j.items++
	j.printf("\n    %s", item)
}

func (j *jsonReport) entry(e *Entry, _ *Summary) {
	if !e.skipped && (j.everything || e.Open || e.isAiling()) {
		j.add("entries", encode(e))
	}
}

func (j *jsonReport) fault(text string, settled bool) {
	j.add("tables", encode(TableFault{text, settled}))
}
func (j *jsonReport) lostBlock(b LostBlock) { j.add("lostBlocks", encode(b)) }
func (j *jsonReport) block(b FoundBlock)    { j.add("blocks", encode(b)) }

func (j *jsonReport) end(status Status, summary *Summary, failure error) {
	j.advance(lists[len(lists)-1])
	indented, _ := json.MarshalIndent(summary, "  ", "  ")
	j.printf("],\n  \"summary\": %s,\n  \"status\": %s", indented, encode(status))
	if failure != nil {
		j.printf(",\n  \"error\": %s", encode(messageOf(failure)))
	}
	j.printf("\n}\n")
}
