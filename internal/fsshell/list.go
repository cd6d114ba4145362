package fsshell

import (
	"context"
	"fmt"
	"io/fs"
	"slices"
	"strconv"
	"strings"
	"unicode/utf8"

	"herdfs/client"
)

func (sh *shell) ls(ctx context.Context, args []string) error {
	l := lister{shell: sh, replicas: 3, size: 10}
	sh.each(ctx, orDefault(args, "."), func(r remote) error {
		if r.isDir() && !sh.flags["d"] {
			return l.directory(ctx, r.entry)
		}
		l.widen(r.entry)
		l.print(r.entry)
		return nil
	})
	return nil
}

// A lister prints entries in columns that only ever widen, as Hadoop's do.
type lister struct {
	*shell
	replicas, owner, group, size int
}

func (l *lister) directory(ctx context.Context, dir entry) error {
	children, err := dir.children()
	if err != nil {
		return err
	}
	if !l.flags["R"] && len(children) > 0 {
		l.printf("Found %d items", len(children))
		// Hadoop sorts only here. The namenode's order has non-ASCII names first.
		slices.SortFunc(children, func(a, b entry) int { return strings.Compare(a.path, b.path) })
	}
	for _, child := range children {
		l.widen(child)
	}
	for _, child := range children {
		l.print(child)
		if l.flags["R"] && child.isDir() && ctx.Err() == nil {
			l.report(ctx, l.directory(ctx, child))
		}
	}
	return nil
}

func (l *lister) widen(e entry) {
	s := status(e.info)
	l.replicas = max(l.replicas, len(fmt.Sprint(s.Replication())))
	l.owner = max(l.owner, utf8.RuneCountInString(s.Owner()))
	l.group = max(l.group, utf8.RuneCountInString(s.OwnerGroup()))
	l.size = max(l.size, len(fmt.Sprint(s.Size())))
}

func (l *lister) print(e entry) {
	s := status(e.info)
	replicas := "-"
	if !e.isDir() {
		replicas = fmt.Sprint(s.Replication())
	}
	mode, name := modeString(s), e.shown
	if isLink(e.info) {
		mode, name = "l"+mode[1:], name+" -> "+s.LinkTarget()
	}
	l.printf("%s%*s %-*s %-*s %*s %s %s", mode, l.replicas, replicas,
		l.owner, s.Owner(), l.group, s.OwnerGroup(), l.size, l.formatSize(e.info.Size()),
		e.info.ModTime().Format("2006-01-02 15:04"), name)
}

// modeString returns the first column of ls, such as "drwxrwxrwt ".
func modeString(info *client.FileInfo) string {
	mode := info.Mode()
	s := []byte(mode.Perm().String() + " ")
	if mode.IsDir() {
		s[0] = 'd'
	}
	if mode&fs.ModeSticky != 0 {
		s[9] = "Tt"[mode&1]
	}
	if info.HasACL() {
		s[10] = '+'
	}
	return string(s)
}

func (sh *shell) du(ctx context.Context, args []string) error {
	var rows [][]string
	measure := func(c *cluster, e entry) error {
		summary, err := c.client.GetContentSummary(e.path)
		if err == nil {
			rows = append(rows, []string{sh.formatSize(summary.Size()), sh.formatSize(summary.SizeAfterReplication()), e.shown})
		}
		return e.fail(err)
	}
	sh.each(ctx, orDefault(args, "."), func(r remote) error {
		if !r.isDir() || sh.flags["s"] {
			return measure(r.cluster, r.entry)
		}
		children, err := r.children()
		for _, child := range children {
			sh.report(ctx, measure(r.cluster, child))
		}
		return err
	})
	sh.printTable(rows, false)
	return nil
}

func (sh *shell) df(ctx context.Context, args []string) error {
	rows := [][]string{{"Filesystem", "Size", "Used", "Available", "Use%"}}
	sh.each(ctx, orDefault(args, "/"), func(r remote) error {
		stats, err := r.cluster.client.StatFs()
		if err != nil {
			return err
		}
		size, used, free := int64(stats.Capacity), int64(stats.Used), int64(stats.Remaining)
		share := fmt.Sprintf("%.0f%%", 100*float64(used)/float64(max(size, 1)))
		rows = append(rows, []string{r.cluster.url, sh.formatSize(size), sh.formatSize(used), sh.formatSize(free), share})
		return nil
	})
	if len(rows) > 1 {
		sh.printTable(rows, true)
	}
	return nil
}

// printTable prints rows in columns. The first is always aligned left.
func (sh *shell) printTable(rows [][]string, alignRight bool) {
	widths := make(map[int]int)
	for _, row := range rows {
		for i, cell := range row {
			widths[i] = max(widths[i], len(cell))
		}
	}
	for _, row := range rows {
		for i, cell := range row {
			if alignRight && i > 0 {
				row[i] = fmt.Sprintf("%*s", widths[i], cell)
			} else if i < len(row)-1 {
				row[i] = fmt.Sprintf("%-*s", widths[i], cell)
			}
		}
		sh.printf("%s", strings.Join(row, "  "))
	}
}

func (sh *shell) formatSize(n int64) string {
	if sh.flags["h"] {
		return humanSize(n)
	}
	return strconv.FormatInt(n, 10)
}

// humanSize writes n as Hadoop does: "1023", "1 K", "1.5 K", and "1.0 M" for
// what only rounds to a whole number.
func humanSize(n int64) string {
	if n < 1024 {
		return strconv.FormatInt(n, 10)
	}
	for i, prefix := range "KMGTPE" {
		unit := int64(1) << (10 * (i + 1))
		tenths := int64(float64(n)/float64(unit)*10 + 0.5)
		switch {
		case tenths >= 10*1024:
		case n%unit == 0:
			return fmt.Sprintf("%d %c", n/unit, prefix)
		default:
			return fmt.Sprintf("%d.%d %c", tenths/10, tenths%10, prefix)
		}
	}
	panic("an int64 is less than 1024 E")
}
