package namenode

import (
	"strings"
	"testing"
	"time"

	"herdfs/internal/ndbrules"
	"herdfs/internal/script"
	"herdfs/ndbschema"
)

func TestReadingSetsTheAccessTimeOnceAnHour(t *testing.T) {
	eachCluster(t, func(t *testing.T, c *cluster) {
		s := script.NewSession(t, c.start(nil).Addr())
		s.Run(`
			touch /f
			settimes /f mtime=5 atime=6
			stat /f             -> file 644 super:supergroup size=0 replication=3
			safemode ENTER
			locations /f as=bob -> length=0
			safemode LEAVE      -> false
			times /f            -> 5 6
			locations /f as=bob -> length=0
			times /f            -> 5 now
		`)
		afterRead := func(wait time.Duration) int64 {
			c.advance(wait)
			s.Run("locations /f -> length=0")
			return rows(c, ndbschema.Inodes)[1].AccessTime
		}
		first := afterRead(0)
		if soon, late := afterRead(time.Minute), afterRead(time.Hour); soon != first || late <= first+time.Hour.Milliseconds() {
			t.Errorf("the access time went from %d to %d in a minute, and to %d in an hour", first, soon, late)
		}
	})
}

func TestSafeModeHoldsOnEveryNamenode(t *testing.T) {
	eachCluster(t, func(t *testing.T, c *cluster) {
		first, other := c.start(nil), c.session()
		other.Run("mkdirs /a/b")
		script.NewSession(t, first.Addr()).Run("safemode ENTER")
		other.Run("mkdirs /a/b/c -> SafeModeException")
		must(t, first.Close())
		c.session().Run("safemode GET -> true\n safemode LEAVE -> false")
		other.Run("mkdirs /a/b/c")
	})
}

func TestFeatureSettings(t *testing.T) {
	for setting, text := range map[string]string{
		"dfs.namenode.acls.enabled=false":                    "acl /d -> AclException\n rmacl /d -> AclException",
		"dfs.namenode.xattrs.enabled=false":                  "xattrs /d -> IOException: The XAttr operation has been rejected",
		"dfs.quota.by.storage.type.enabled=false":            "setquota /d type=SSD space=1 -> UnsupportedActionException",
		"dfs.storage.policy.enabled=false":                   "setpolicy /d COLD -> IOException: Failed to set storage policy",
		"dfs.storage.default.policy=COLD":                    "policy /d -> COLD 0",
		"dfs.namenode.fs-limits.max-xattr-size=3":            "setxattr /d user.ab c\n setxattr /d user.ab cd -> HadoopIllegalArgumentException",
		"dfs.permissions.allow.owner.set.quota=true":         "mkdirs /d/e\n setquota /d/e names=3 as=alice\n setquota /d names=3 as=alice -> AccessControlException",
		"dfs.storage.policy.permissions.superuser-only=true": "setpolicy /d COLD as=alice -> AccessControlException",
		"dfs.namenode.posix.acl.inheritance.enabled=false": `
			modifyacl /d default:user:bob:rwx
			touch /d/f mode=640 unmasked=666
			acl /d/f -> 640 user:bob:rwx,group::r-x`,
	} {
		t.Run(setting, func(t *testing.T) {
			key, value, _ := strings.Cut(setting, "=")
			c := newCluster(t, ndbrules.New(1, ndbrules.Options{}))
			script.NewSession(t, c.start(map[string]string{key: value}).Addr()).Run("mkdirs /d\n chown /d owner=alice\n" + text)
		})
	}
}
