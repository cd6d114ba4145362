package admin

import (
	"context"
	"fmt"

	"herdfs/internal/hdfspb"
	"herdfs/internal/text"
)

// SmallFiles is the file data that the store holds.
type SmallFiles struct {
	Memory Tier `json:"memory"`
	Disk   Tier `json:"disk"`
	// MovesDue and MovesLater are the files with work queued, for now and for a later time.
	MovesDue   int64 `json:"movesDue"`
	MovesLater int64 `json:"movesLater"`
	// Evicted means that every file is to leave the store, and none may enter.
	Evicted bool     `json:"evicted"`
	Intakes []Intake `json:"intakes"`
}

// An Intake is a request to take the small files at or below a path into the store.
type Intake struct {
	ID int64 `json:"id"`
	// Path is empty if that has been deleted.
	Path string `json:"path"`
	// Seen counts the files that have been looked at, and Queued those that were to move.
	Seen            int64 `json:"seen"`
	Queued          int64 `json:"queued"`
	DirectoriesLeft int64 `json:"directoriesLeft"`
	// State is "running", "done", or "stopped" by an eviction.
	State string `json:"state"`
}

const intakeRunning, intakeDone, intakeStopped = "running", "done", "stopped"

// A Tier is one of the store's two places for file data. Sizes are in bytes.
type Tier struct {
	// Limit is the size of the largest file that the namenode would put there.
	Limit  int64 `json:"limit"`
	Files  int64 `json:"files"`
	Bytes  int64 `json:"bytes"`
	Budget int64 `json:"budget"`
	// Closed is why it takes no more files, or empty if it does.
	Closed string `json:"closed"`
}

// SmallFiles returns the counts of the whole namespace, and the limits of the namenode that answers.
func (c *Client) SmallFiles(ctx context.Context) (SmallFiles, error) {
	resp := new(hdfspb.GetSmallFilesResponse)
	err := c.call(ctx, "getSmallFiles", new(hdfspb.GetSmallFilesRequest), resp)
	s := SmallFiles{tierOf(resp.GetMemory()), tierOf(resp.GetDisk()), resp.GetMovesDue(), resp.GetMovesLater(), resp.GetBarred(), []Intake{}}
	for _, i := range resp.GetIntakes() {
		s.Intakes = append(s.Intakes, intakeOf(i))
	}
	return s, err
}

func intakeOf(i *hdfspb.Intake) Intake {
	state := intakeRunning
	switch {
	case i.GetStopped():
		state = intakeStopped
	case i.GetDone():
		state = intakeDone
	}
	return Intake{i.GetInodeId(), i.GetPath(), i.GetSeen(), i.GetQueued(), i.GetDirectoriesLeft(), state}
}

func (s SmallFiles) files() int64 { return s.Memory.Files + s.Disk.Files }

func tierOf(t *hdfspb.SmallFileTier) Tier {
	return Tier{t.GetLimit(), t.GetFiles(), t.GetBytes(), t.GetBudget(), t.GetClosed()}
}

func (s SmallFiles) String() string {
	moves := fmt.Sprintf("%s due now, and %d later", text.Count(s.MovesDue, "move"), s.MovesLater)
	if s.MovesDue+s.MovesLater >= hdfspb.MaxCountedMoves {
		moves = "At least " + moves
	}
	out := text.Table([]string{"TIER", "LIMIT", "FILES", "BYTES", "BUDGET", "STATE"}, [][]string{s.Memory.row("memory"), s.Disk.row("disk")}) +
		"\n" + moves + ".\n"
	if len(s.Intakes) == 0 {
		return out
	}
	var rows [][]string
	for _, i := range s.Intakes {
		rows = append(rows, []string{i.State, number(i.Seen), number(i.Queued), number(i.DirectoriesLeft), orDash(i.Path)})
	}
	return out + "\n" + text.Table([]string{"INTAKE", "SEEN", "QUEUED", "DIRECTORIES LEFT", "PATH"}, rows)
}

func (t Tier) row(name string) []string {
	state := "open"
	if t.Closed != "" {
		state = "closed: " + t.Closed
	}
	return []string{name, number(t.Limit), number(t.Files), number(t.Bytes), number(t.Budget), state}
}
