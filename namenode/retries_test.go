package namenode

import (
	"fmt"
	"strings"
	"testing"
	"time"

	"herdfs/internal/script"
	"herdfs/ndbschema"
)

func TestAResentCallGetsItsFirstAnswer(t *testing.T) {
	eachCluster(t, func(_ *testing.T, c *cluster) {
		one, two := c.session(), c.session()
		calls := `
			mkdirs /a call=mkdirs
			create /a/f call=create
			chmod /a/f mode=600 call=chmod
			chown /a/f owner=alice call=chown
			settimes /a/f mtime=5 call=settimes
			setrep /a/f replication=7 call=setrep
			rename /a/f /a/g call=rename
			rename2 /a/g /a/h call=rename2
			delete /a/h call=delete
			rename /no /a/no call=false         -> false
			delete /no call=absent              -> false
			mkdirs /bob as=bob call=denied      -> AccessControlException: Permission denied: user=bob
			mkdirs /x/y/{z*256} call=halfway    -> PathComponentTooLongException
			chmod {/long*900} mode=0 call=long  -> FileNotFoundException: File does not exist: /long/long
		`
		one.Run(calls)
		// Each of them would now do something.
		one.Run("rename /a /moved\n touch /no\n chmod / mode=777")
		two.Run(calls + `ls / -> ["moved" "no"]`)
		one.Run("touch /a/f\n touch /a/h")
		two.Run(calls + `
			ls /a     -> ["f" "h"]
			stat /a/f -> file 644 super:supergroup size=0 replication=3
		`)
	})
}

func TestAResentCreateNamesTheSameFile(t *testing.T) {
	eachCluster(t, func(_ *testing.T, c *cluster) {
		c.session().Run("create /f overwrite=true call=create\n rename /f /g")
		c.session().Run("create /f overwrite=true call=create\n complete /f\n closed /g\n stat /f -> none")
	})
}

func TestClientsWithOneIDDoNotGetEachOthersAnswers(t *testing.T) {
	eachCluster(t, func(_ *testing.T, c *cluster) {
		c.session().Run(`
			mkdirs /a call=same
			mkdirs /b call=same
			delete /a call=same as=bob -> AccessControlException
			delete /a call=same
			ls / -> ["b"]
		`)
	})
}

func TestAHedgedCallTakesEffectOnce(t *testing.T) {
	eachCluster(t, func(t *testing.T, c *cluster) {
		addr := c.rotation(3)
		inParallel(t, 6, addr, func(_ int, s *script.Session) {
			for i := range 10 {
				s.Run(strings.ReplaceAll(`
					create /#/f call=create#
					chmod /#/f mode=600 call=chmod#
					rename /#/f /#/g call=rename#
					rename2 /# /d# call=rename2#
					delete /d# recursive=true call=delete#
				`, "#", fmt.Sprint(i)))
			}
		})
		c.session().Run("ls / -> []")
	})
}

func TestAnswersAreForgottenAfterTheirTime(t *testing.T) {
	eachCluster(t, func(t *testing.T, c *cluster) {
		first := c.start(nil)
		s := script.NewSession(t, first.Addr())
		s.Run("mkdirs /old")
		c.advance(6 * time.Minute)
		s.Run("delete /old call=recent")
		c.advance(6 * time.Minute)
		must(t, first.Close())

		s.Connect(c.start(map[string]string{"herdfs.namenode.heartbeat.interval": "10ms", "herdfs.namenode.heartbeat.timeout": "50ms"}).Addr())
		eventually(t, "the old answer to go", func() bool { return len(rows(c, ndbschema.Calls)) == 1 })
		s.Run("delete /old call=recent -> true")
	})
}
