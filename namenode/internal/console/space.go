package console

import (
	"context"
	"net/http"
	"strconv"
	"strings"
	"time"

	"herdfs/internal/hdfspb"
	"herdfs/internal/text"
	"herdfs/namenode/internal/space"
)

// countingTime is how long a request takes a walk further. The page then asks for itself again,
// so the walk stops when the page is left.
const countingTime = 1500 * time.Millisecond

var orders = map[string]space.Order{"": space.BySpace, "files": space.ByFiles, "small": space.BySmall}

type spacePage struct {
	space.Report
	Order space.Order
	// Children counts the entries of the directory.
	Children int64
	Paused   bool
	// Trouble is why the walk has stopped short, if it has.
	Trouble *problem
	Classes []column
}

// SmallLimit is the length of the largest small file.
func (spacePage) SmallLimit() string { return roundSize(space.SmallLimit) }

// Again is the parameter that has this walk forgotten, and no later one.
func (p spacePage) Again() string { return strconv.FormatInt(p.Began.UnixNano(), 10) }

// A spaceRow is the cells of a tally.
type spaceRow struct {
	space.Tally
	Bar   []segment
	Share string
}

// Cells gives a tally its share of the figure by which rows are ranked.
func (p spacePage) Cells(t space.Tally) spaceRow {
	part, whole := p.Order.Of(t), p.Order.Of(p.Total)
	return spaceRow{t, meter(whole, part), share(part, whole)}
}

func (c *console) space(v *visit) error {
	order, known := orders[v.Param("by")]
	if !known {
		return badParam("by", v.Param("by"), "files or small, or left out")
	}
	again, err := v.number("again")
	if err != nil {
		return err
	}
	top, err := v.stat()
	if err != nil {
		return err
	}
	if !top.IsDir() {
		v.redirect(v.Link("files", "path", v.Path()))
		return nil
	}
	// A walk that is remembered would not notice that the right has been taken away.
	if err := v.checkAccess(hdfspb.FsAction_READ_EXECUTE); err != nil {
		return err
	}

	query := space.Query{User: v.User(), Top: v.Path(), Owner: v.Param("owner")}
	if again != 0 {
		c.walks.Forget(query, time.Unix(0, again))
	}
	page, patience := spacePage{Order: order, Children: top.Children(), Paused: v.Param("pause") != ""}, countingTime
	if page.Paused {
		patience = 0
	}
	switch page.Report, err = c.walks.Advance(v.context(), query, v.listForWalk, patience, order); {
	case err != nil:
		page.Trouble = problemOf(err)
	case !page.Done && !page.Paused:
		v.reload(0, v.Here())
	}
	page.Classes = sizeClasses(page.Sizes[:])
	return render(v, "space", "Space in "+v.Path(), page)
}

func (v *visit) listForWalk(ctx context.Context, dir string, after []byte) (*hdfspb.DirectoryListing, error) {
	listing, err := v.list(ctx, dir, after)
	switch {
	case denied(err):
		return nil, space.ErrDenied
	case err != nil && problemOf(err).Status == http.StatusNotFound: // Something else has taken its place.
		return nil, nil
	}
	return listing, err
}

func sizeClasses(tallies []space.Tally) []column {
	labels, counts := []string{"Empty"}, []int64{}
	for _, limit := range space.SizeLimits[1:] {
		labels = append(labels, "≤ "+roundSize(limit))
	}
	for _, t := range tallies {
		counts = append(counts, t.Files)
	}
	return histogram(append(labels, "Larger"), counts)
}

func roundSize(bytes int64) string { return strings.Replace(text.Size(bytes), ".0 ", " ", 1) }
