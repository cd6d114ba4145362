package namenode

import (
	"fmt"
	"regexp"
	"testing"
	"time"

	"herdfs/internal/script"
)

func TestTrashIsCheckpointedAndThenDeleted(t *testing.T) {
	eachCluster(t, func(t *testing.T, c *cluster) {
		// Whatever the time is, a period of ten minutes has now just begun.
		c.advance(10*time.Minute - time.Duration(time.Now().UnixNano())%(10*time.Minute))
		settings := map[string]string{"fs.trash.interval": "15", "fs.trash.checkpoint.interval": "10", "dfs.ls.limit": "2"}
		s := script.NewSession(t, c.start(settings).Addr())
		s.Run(`
			touch /user/a-file
			touch /user/ann/kept
			touch /user/bob/.Trash
			mkdirs /user/zoe/.Trash/0001011200
			mkdirs /user/zoe/.Trash/000101120000-1
			touch /user/zoe/.Trash/Current/f
			touch /user/zoe/.Trash/notes
		`)
		await := func(wait time.Duration, pattern string) []string {
			t.Helper()
			c.advance(wait)
			var match []string
			eventually(t, "the trash to hold "+pattern, func() bool {
				match = regexp.MustCompile(pattern).FindStringSubmatch(s.Do("ls /user/zoe/.Trash"))
				return match != nil
			})
			return match
		}
		first := await(10*time.Minute, `^\["(\d{12})" "notes"\]$`)[1]
		s.Run(fmt.Sprintf("ls /user/zoe/.Trash/%s -> [\"f\"]\n touch /user/zoe/.Trash/Current/g", first))
		second := await(10*time.Minute, `^\["`+first+`" "(\d{12})" \.\.\.\]$`)[1]
		await(10*time.Minute, `^\["`+second+`" "notes"\]$`)
		s.Run(`
			ls /user/ann            -> ["kept"]
			closed /user/bob/.Trash -> true
		`)
	})
}

func TestTrashSettings(t *testing.T) {
	for key, value := range map[string]string{
		"fs.trash.checkpoint.interval": "1h",
		"fs.trash.classname":           "com.example.Trash",
		"dfs.user.home.dir.prefix":     "home",
	} {
		wantError(t, Format(t.Context(), onDisk(t, map[string]string{"fs.trash.interval": "60", key: value})), key)
	}
}
