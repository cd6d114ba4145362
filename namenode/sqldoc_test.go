package namenode

import (
	"database/sql"
	"os"
	"regexp"
	"strings"
	"testing"
	"time"

	"herdfs/dal/mysql"
	"herdfs/internal/mysqlurl"
	"herdfs/internal/script"
	"herdfs/internal/storetest"
	"herdfs/ndbschema"
)

const knownNamespace = `
	register dn1
	register dn2
	mkdirs /data/été/deep
	mkdirs /data/logs
	mkdirs /dat/decoy
	touch /data/logs/1
	touch /data/logs/2
	touch /data/logs/3
	touch /data/logs/4
	chown /data/logs/1 owner=alice
	chown /data/logs/2 owner=alice
	chown /data/logs/3 owner=alice
	chown /data/logs/4 owner=alice
	create /data/été/deep/größe replication=1 holder=writer
	addblock /data/été/deep/größe name=big exclude=dn2 holder=writer -> big@0+0:dn1
	fsync /data/été/deep/größe length=1048576 holder=writer
	chown /data/été/deep/größe owner=bob
	create /data/logs/small replication=2
	addblock /data/logs/small name=small -> small@0+0:dn1,dn2
	report dn1 RECEIVED small length=100
	sync
	complete /data/logs/small last=small length=100
	chown /data/logs/small owner=alice
	create /gone/open
`

// The answers have a line for each row, and are regular expressions.
func TestTheQueriesInTheDocs(t *testing.T) {
	url := storetest.Database(t, ndbschema.Layouts())
	store, err := mysql.Open(t.Context(), url, ndbschema.Layouts(), mysql.Options{})
	must(t, err)
	t.Cleanup(func() { must(t, store.Close()) })
	c := newCluster(t, store)
	c.advance(-100 * time.Second)
	settings := script.Settings()
	settings["herdfs.namenode.heartbeat.timeout"] = "60s"
	first := c.start(settings).Addr()
	script.NewSession(t, first).Run(knownNamespace)
	settings["herdfs.zone"] = "b"
	second := c.start(settings).Addr()
	script.NewSession(t, second).Run("register dn3")

	conn := connectTo(t, url)
	// This is how a deleted directory looks until it is reclaimed.
	ask(t, conn, "DELETE FROM inodes WHERE name = 'gone'")
	inode := ask(t, conn, "SELECT id FROM inodes WHERE owner = 'bob'")
	answers := map[string][]struct{ old, with, want string }{
		"Who owns the most small files": {{want: `alice 5 100\n\S+ 1 0`}},
		"Who uses the most space":       {{want: `bob 1048576 1048576\nalice 100 200\n\S+ 0 0`}},
		"The directories with the most entries": {
			{want: `/data/logs 5\n/ 3\n/data 2\n/dat 1\n/data/été 1\n/data/été/deep 1\n/dat/decoy 0`},
		},
		"The largest directories under a path": {
			{want: `été 1 1048576\nlogs 5 100`},
			{"'/data'", "'/'", `data 6 1048676\ndat 0 0`},
			{"'/data'", "'/data/été'", `deep 1 1048576`},
			{"'/data'", "'/DATA'", ``},
		},
		"A file's path": {
			{"16390", inode, `/data/été/deep/größe`},
			{"16390", "(SELECT inode_id FROM block_ids ORDER BY id DESC LIMIT 1)", `/data/logs/small`},
			{"16390", "(SELECT id FROM inodes WHERE name = 'open')", ``},
		},
		"Open files":                        {{want: `/data/été/deep/größe writer 1\d\d`}},
		"Which namenodes are up":            {{want: first + `  1 \d+\n` + second + ` b 0 \d+`}},
		"Which namenode owns each datanode": {{want: `dn1:\d+ ` + first + `\ndn2:\d+ ` + first + `\ndn3:\d+ ` + second}},
	}

	queries := queriesIn(t, "../docs/sql.md")
	if len(queries) != len(answers) {
		t.Errorf("the page has %d queries, and the test answers to %d", len(queries), len(answers))
	}
	for heading, cases := range answers {
		for _, c := range cases {
			if queries[heading] == "" || !strings.Contains(queries[heading], c.old) {
				t.Fatalf("the page has no query under %q with %q", heading, c.old)
			}
			got := ask(t, conn, strings.Replace(queries[heading], c.old, c.with, 1))
			if !regexp.MustCompile("^" + c.want + "$").MatchString(got) {
				t.Errorf("%s %s: got %q, want `%s`", heading, c.with, got, c.want)
			}
		}
	}
}

// queriesIn returns a page's blocks of SQL by their headings.
func queriesIn(t *testing.T, page string) map[string]string {
	t.Helper()
	text, err := os.ReadFile(page)
	must(t, err)
	queries := make(map[string]string)
	for section := range strings.SplitSeq(string(text), "\n## ") {
		heading, _, _ := strings.Cut(section, "\n")
		for _, block := range strings.Split(section, "```sql\n")[1:] {
			query, _, _ := strings.Cut(block, "```")
			queries[heading] += query
		}
	}
	return queries
}

// connectTo returns a connection with the database of a store as its default.
func connectTo(t *testing.T, url string) *sql.Conn {
	t.Helper()
	u, err := mysqlurl.Parse(url)
	must(t, err)
	conn, err := storetest.Server(t).DB().Conn(t.Context())
	must(t, err)
	t.Cleanup(func() { must(t, conn.Close()) })
	ask(t, conn, "USE `"+u.Database+"`")
	return conn
}

// ask runs statements, and returns their rows as lines of words.
func ask(t *testing.T, conn *sql.Conn, statements string) string {
	t.Helper()
	var lines []string
	for statement := range strings.SplitSeq(strings.TrimSpace(statements), ";\n") {
		rows, err := conn.QueryContext(t.Context(), statement)
		if err != nil {
			t.Fatalf("%s: %v", statement, err)
		}
		columns, err := rows.Columns()
		must(t, err)
		for rows.Next() {
			words, targets := make([]string, len(columns)), make([]any, len(columns))
			for i := range words {
				targets[i] = &words[i]
			}
			must(t, rows.Scan(targets...))
			lines = append(lines, strings.Join(words, " "))
		}
		must(t, rows.Err())
	}
	return strings.Join(lines, "\n")
}
