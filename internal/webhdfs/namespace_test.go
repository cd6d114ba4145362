package webhdfs_test

import (
	"fmt"
	"net/http"
	"strings"
	"testing"

	"herdfs/internal/config"
	"herdfs/internal/webhdfs"
)

// A step is a request, and a part of its answer. The compat suite compares whole answers with Apache's.
type step struct {
	path, request string
	status        int
	answer        string
}

func (c *cluster) play(t *testing.T, steps []step) {
	t.Helper()
	for _, s := range steps {
		r := c.follow(t, s.request, s.path, []byte("data"))
		if r.status != s.status || !strings.Contains(string(r.body), s.answer) || s.answer == "" && len(r.body) > 0 {
			t.Errorf("%s %s: got %d %s, want %d %s", s.request, s.path, r.status, r.body, s.status, s.answer)
		}
	}
}

const yes, no = `{"boolean":true}`, `{"boolean":false}`

func TestNamespace(t *testing.T) {
	t.Parallel()
	c := newCluster(t, 1, map[string]string{
		"dfs.user.home.dir.prefix": "/home", "hadoop.proxyuser.gateway.hosts": "*", "hadoop.proxyuser.gateway.users": "bob",
	}).addDatanodes(t, 1, nil)
	for name, steps := range map[string][]step{
		"bad requests": {
			{"/", "GET ", 400, "op=NULL is not supported"},
			{"/", "GET MKDIRS", 400, "MKDIRS is not a valid GET operation."},
			{"/", "PATCH OPEN", 405, ""},
			{"/", "GET OPEN&offset=-1", 400, "offset = -1"},
			{"/", "GET OPEN&length=%zz", 400, `parameter \"length\"`},
			{"/", "GET GETFILESTATUS&user.name=9lives", 400, `parameter \"user.name\"`},
			{"/\xff", "PUT MKDIRS", 400, "not UTF-8"},
			{"/", "PUT RENAME&destination=/%ff", 400, "not UTF-8"},
			{"/", "PUT RENAME&destination=x", 400, "not an absolute path"},
			{"/", "PUT RENAME", 400, "Required param destination"},
			{"/x", "PUT MKDIRS&permission=2000", 400, "permission = 2000"},
			{"/x", "PUT CREATE&replication=32768", 400, "short integer"},
			{"/x", "PUT CREATE&overwrite=1", 400, "to Boolean"},
			{"/x", "PUT CREATE&createflag=create,x", 400, "CreateFlag.X"},
			{"/x", "PUT CREATE&blocksize=1000", 400, "multiple of 512"},
			{"/x", "GET GETFILESTATUS", 404, "File does not exist: /x"},
			{"/x", "GET LISTSTATUS", 404, "File /x does not exist."},
			{"/", "GET OPEN", 404, "Path is not a file"},
		},
		"files": {
			{"/t/a", "PUT CREATE&createparent=false", 404, "FileNotFoundException"},
			{"/t/a", "PUT create&Permission=1640&replication=2&blocksize=1024", 201, ""},
			{"/t/a", "GET GETFILESTATUS", 200, `"pathSuffix":"","permission":"1640","replication":2,"storagePolicy":0,"type":"FILE"`},
			{"/t/a", "PUT CREATE", 403, "FileAlreadyExistsException"},
			{"/t/a", "POST APPEND", 200, ""},
			{"/t/b", "PUT CREATE&createflag=overwrite", 404, "non-existent"},
			{"/t/b", "PUT CREATE&createflag=create,sync_block", 201, ""},
			{"/t/b", "PUT CREATE&createflag=CREATE%252COVERWRITE&blocksize=1024", 201, ""},
			{"/t/a", "POST CONCAT&sources=/t/b", 200, ""},
			{"/t/a", "GET OPEN", 200, "datadatadata"},
			{"/t/a", "GET OPEN&offset=12", 403, "Offset=12 out of the range [0, 12)"},
			{"/t/a", "POST TRUNCATE&newlength=0", 200, yes},
			{"/t/a", "GET GETFILECHECKSUM", 200, `"MD5-of-0MD5-of-0CRC32","bytes":"00000000000000000000000070bc8f4b72a86921468bf8e8441dce5100000000","length":28`},
			{"/t/a", "PUT SETREPLICATION", 200, yes},
			{"/t/a", "PUT SETOWNER&group=staff", 200, ""},
			{"/t/a", "PUT SETTIMES&accesstime=5&modificationtime=7", 200, ""},
			{"/t/a", "PUT RENAME&destination=/t//c;d%2Be+f/", 200, yes},
			{"/t/a", "PUT RENAME&destination=/t/x", 200, no},
			{"/t/c;d+e f", "GET GETFILESTATUS", 200, `"group":"staff","length":0,"modificationTime":7,`},
			{"/t/l", "PUT CREATESYMLINK&destination=/t/x", 200, ""},
			{"/t/l", "GET GETLINKTARGET", 200, `{"Path":"/t/x"}`},
			{"/t/l", "GET GETFILELINKSTATUS", 200, `"symlink":"/t/x","type":"SYMLINK"`},
			{"/t", "GET LISTSTATUS_BATCH&startafter=l", 200, `{"partialListing":{"FileStatuses":{"FileStatus":[]}},"remainingEntries":0}`},
			{"/t", "DELETE DELETE", 403, "PathIsNotEmptyDirectoryException"},
			{"/t", "DELETE DELETE&recursive=true", 200, yes},
		},
		"ACLs and proxies": {
			{"/acl", "PUT MKDIRS&permission=700", 200, yes},
			{"/acl", "GET CHECKACCESS&fsaction=r--&user.name=bob", 403, "AccessControlException"},
			{"/acl", "PUT MODIFYACLENTRIES&aclspec=user:bob:", 400, "user:bob:"},
			{"/acl", "PUT MODIFYACLENTRIES&aclspec=user:b+b:rwx", 400, "does not belong to the domain"},
			{"/acl", "PUT MODIFYACLENTRIES&aclspec=user:bob:rwx,default:other::r--", 200, ""},
			{"/acl", "GET GETACLSTATUS", 200, `["user:bob:rwx","group::---","default:user::rwx","default:group::---","default:other::r--"]`},
			{"/acl/f", "PUT CREATE&user.name=gateway&doas=bob&permission=600&unmaskedpermission=666", 201, ""},
			{"/acl/f", "GET GETFILESTATUS", 200, `"owner":"bob","pathSuffix":"","permission":"604"`},
			{"/acl", "PUT REMOVEACLENTRIES&aclspec=user:bob:", 200, ""},
			{"/acl", "PUT REMOVEDEFAULTACL", 200, ""},
			{"/acl", "GET GETACLSTATUS", 200, `"entries":["group::---"]`},
		},
		"xattrs": {
			{"/attrs", "PUT MKDIRS", 200, yes},
			{"/attrs", "PUT SETXATTR&xattr.name=user.a&xattr.value=0x6869", 400, "Required param flag"},
			{"/attrs", "PUT SETXATTR&xattr.name=a&flag=create", 400, "must be prefixed"},
			{"/attrs", "PUT SETXATTR&xattr.name=user.a&xattr.value=0x686&flag=create", 403, "xattr.value"},
			{"/attrs", "PUT SETXATTR&xattr.name=user.a&xattr.value=0x6869&flag=create", 200, ""},
			{"/attrs", "PUT SETXATTR&xattr.name=user.b&xattr.value=0s+/8=&flag=create", 200, ""},
			{"/attrs", "GET GETXATTRS&xattr.name=user.a", 200, `{"XAttrs":[{"name":"user.a","value":"\"hi\""}]}`},
			{"/attrs", "GET GETXATTRS&encoding=base64", 200, `[{"name":"user.b","value":"0s+/8="},{"name":"user.a","value":"0saGk="}]`},
			{"/attrs", "PUT REMOVEXATTR&xattr.name=user.a", 200, ""},
			{"/attrs", "GET LISTXATTRS", 200, `{"XAttrNames":"[\"user.b\"]"}`},
		},
		"quotas and policies": {
			{"/q", "PUT MKDIRS", 200, yes},
			{"/q", "PUT SETQUOTA&namespacequota=1", 200, ""},
			{"/q", "PUT SETQUOTABYSTORAGETYPE&storagetype=ssd&storagespacequota=9", 200, ""},
			{"/q", "GET GETQUOTAUSAGE", 200, `"quota":1,"spaceConsumed":0,"spaceQuota":-1,"typeQuota":{"SSD":{"consumed":0,"quota":9}}`},
			{"/q/f", "PUT CREATE", 403, "NSQuotaExceededException"},
			{"/q", "PUT SETSTORAGEPOLICY&storagepolicy=COLD", 200, ""},
			{"/q", "GET GETSTORAGEPOLICY", 200, `"id":2,"name":"COLD","replicationFallbacks":[],"storageTypes":["ARCHIVE"]`},
		},
		"homes and defaults": {
			{"/", "GET GETHOMEDIRECTORY&user.name=alice", 200, `{"Path":"/home/alice"}`},
			{"/", "GET GETSERVERDEFAULTS", 200, `"defaultStoragePolicyId":7,`},
			{"/", "GET GETTRASHROOTS&user.name=alice", 200, `{"Paths":null}`},
			{"/home/alice/.Trash", "PUT MKDIRS", 200, yes},
			{"/", "GET GETTRASHROOTS&allusers=true", 200, `"path":"/home/alice/.Trash"`},
		},
		"what is lacking": {
			{"/", "PUT CREATESNAPSHOT", 400, "snapshots"},
			{"/", "PUT SETECPOLICY&ecpolicy=RS-6-3-1024k", 400, "erasure coding"},
			{"/", "GET GETECPOLICY", 200, "null"},
			{"/", "GET GETDELEGATIONTOKEN", 200, `{"Token":null}`},
		},
	} {
		t.Run(name, func(t *testing.T) { c.play(t, steps) })
	}
}

func TestSettings(t *testing.T) {
	t.Parallel()
	c := newCluster(t, 1, map[string]string{
		"dfs.webhdfs.rest-csrf.enabled": "true", "dfs.webhdfs.user.provider.user.pattern": `[\p{Alnum}._-]+`,
		"dfs.webhdfs.acl.provider.permission.pattern": ".*",
	}).addDatanodes(t, 1, nil)
	c.play(t, []step{
		{"/", "GET GETHOMEDIRECTORY&user.name=9lives", 200, "/user/9lives"},
		{"/", "PUT MODIFYACLENTRIES&aclspec=group:Domain+Users:r-x", 200, ""},
		{"/", "PUT MODIFYACLENTRIES&aclspec=world::r-x", 400, "Invalid type"},
	})
	const browser = "Mozilla/5.0"
	for i, server := range []string{c.namenodes[0].HTTPAddr(), c.datanodes[0].HTTPAddr()} {
		create, passed := url(server, fmt.Sprint("/f", i), "CREATE&overwrite=true"), []int{http.StatusTemporaryRedirect, http.StatusCreated}[i]
		want(t, "a browser with no header", c.send(t, "PUT", create, nil, "User-Agent", browser).status, http.StatusBadRequest)
		want(t, "a browser with it", c.send(t, "PUT", create, nil, "User-Agent", browser, "X-XSRF-HEADER", "").status, passed)
		want(t, "no browser", c.send(t, "PUT", create, nil).status, passed)
		want(t, "a browser that reads", c.send(t, "GET", url(server, "/missing", "OPEN"), nil, "User-Agent", browser).status, http.StatusNotFound)
	}

	const key = "dfs.webhdfs.user.provider.user.pattern"
	conf, err := config.Load("", map[string]string{key: "(?!root).*"})
	must(t, err)
	r := conf.Reader()
	if webhdfs.ReadSettings(r); r.Err() == nil || !strings.Contains(r.Err().Error(), key) {
		t.Errorf("a pattern that looks ahead: %v", r.Err())
	}
}
