package sequence

import (
	"fmt"
	"math"
	"path"
	"slices"
	"strings"
)

// A kind is one verb of Differential.java, which says what the arguments are.
type kind struct {
	verb   string
	weight int // how often it comes, up to [maxWeight]
	effect effect
	// args also chooses the user.
	args func(*recorder) args
}

// args are written as by [fmt.Sprint].
type args []any

const maxWeight = 100

type effect int

const (
	// changes means that success changes what is at the first argument.
	changes effect = 1 << iota
	// writes means that even failure may change the tree.
	writes
	// falseFails means that the answer false is a failure.
	falseFails
)

const (
	keepQuota  = math.MaxInt64
	clearQuota = -1
)

var kinds = []kind{
	{"mkdirs", 45, changes | writes, func(r *recorder) args { return args{r.fresh(), r.mode()} }},
	{"mkdir", 15, changes | writes, func(r *recorder) args { return args{r.fresh(), r.mode()} }},
	{"symlink", 22, changes | writes, (*recorder).symlink},
	{"rename", 40, changes | falseFails, func(r *recorder) args {
		return args{r.removable(), mostly(r, r.fresh(), 40, r.old(directory), r.anyPath())}
	}},
	{"rename2", 40, changes, func(r *recorder) args {
		src, options := r.removable(), oneOf(r, "NONE", "OVERWRITE", "OVERWRITE", "TO_TRASH")
		if r.typed != "" || r.chance(60) {
			return args{src, r.fresh(), options}
		}
		return args{src, r.anyPath(), options}
	}},
	{"delete", 45, changes | falseFails, func(r *recorder) args { return args{r.removable(), r.chance(70)} }},

	{"create", 100, changes | writes, func(r *recorder) args { return r.create(mostly(r, "CRC32C", 15, "CRC32")) }},
	{"createNonRecursive", 25, changes | writes, func(r *recorder) args { return r.create() }},
	{"append", 55, changes | writes, func(r *recorder) args {
		e := r.pick(file)
		return append(args{r.spell(e), mostly(r, "APPEND", 25, "APPEND,NEW_BLOCK")}, r.firstWrite(e)...)
	}},
	{"write", 25, writes | falseFails, func(r *recorder) args { return args{r.stream(), r.growth(entry{}), r.flush()} }},
	{"close", 12, writes | falseFails, func(r *recorder) args { return args{r.stream(), r.growth(entry{})} }},
	{"truncate", 25, changes, func(r *recorder) args { e := r.pick(file); return args{r.spell(e), r.within(e)} }},
	{"concat", 25, changes, (*recorder).concat},
	{"recoverLease", 8, changes, func(r *recorder) args { e, _ := r.revisit(r.streams); return args{r.spell(e)} }},

	{"read", 50, 0, func(r *recorder) args { return args{r.old(file)} }},
	{"readByHandle", 10, 0, func(r *recorder) args { return args{r.old(file), r.chance(50)} }},
	{"pread", 35, 0, (*recorder).fileRange},
	{"md5", 25, 0, (*recorder).filePrefix},
	{"compositeCrc", 25, 0, (*recorder).filePrefix},
	{"locations", 20, 0, (*recorder).fileRange},

	{"stat", 35, 0, anyPath},
	{"lstat", 15, 0, anyPath},
	{"readlink", 10, 0, func(r *recorder) args { return args{r.old(link)} }},
	{"list", 35, 0, func(r *recorder) args { return args{r.old(directory)} }},
	{"listLocated", 15, 0, func(r *recorder) args { return args{r.old(directory)} }},
	{"listBatch", 8, 0, func(r *recorder) args {
		return args{r.old(directory), r.anyPath(), r.old(directory), "/"}[:mostly(r, 3, 20, 1, 4)]
	}},
	{"listOpen", 6, 0, func(r *recorder) args { return args{oneOf(r, "/", r.pick(directory).path)} }},
	{"isFileClosed", 8, 0, func(r *recorder) args { return args{r.old(file)} }},
	{"blockSize", 5, 0, func(r *recorder) args { return args{r.old(file)} }},
	{"access", 25, 0, func(r *recorder) args {
		e, _ := r.revisit(r.withACL)
		r.user = oneOf(r, users...)
		return args{r.spell(e), r.grant()}
	}},
	{"id", 20, 0, func(r *recorder) args {
		e := r.pick(directory, file)
		return args{mostly(r, e.path, 5, path.Join(e.path, "gone"))}
	}},

	{"chmod", 35, changes, func(r *recorder) args { return args{r.anyPath(), r.mode()} }},
	{"chown", 30, changes, func(r *recorder) args {
		return args{r.anyPath(), mostly(r, oneOf(r, users...), 40, ""), oneOf(r, "", "staff", "staff", "ops", "Staff", "a b")}
	}},
	{"setTimes", 45, changes, func(r *recorder) args { return args{r.anyPath(), r.time(), r.time()} }},
	{"setReplication", 15, changes | falseFails, func(r *recorder) args { return args{r.old(file), r.replication()} }},

	{"getAcl", 20, 0, func(r *recorder) args { return r.back(r.withACL) }},
	{"setAcl", 20, changes, func(r *recorder) args {
		e := r.anyEntry()
		base := mostly(r, "user::rwx,group::"+r.grant()+",other::"+r.grant()+",", 20, "", "user::rwx,")
		return args{r.spell(e), base + r.aclEntries(e, mostly(r, extraParties, 15, allParties))}
	}},
	{"modifyAcl", 30, changes, func(r *recorder) args { e := r.anyEntry(); return args{r.spell(e), r.aclEntries(e, allParties)} }},
	{"removeAclEntries", 12, changes, func(r *recorder) args {
		e, spec := r.revisit(r.withACL)
		if spec == "" || r.chance(30) {
			spec = r.aclEntries(e, allParties)
		}
		one := oneOf(r, strings.Split(spec, ",")...)
		return args{r.spell(e), one[:strings.LastIndex(one, ":")]}
	}},
	{"removeDefaultAcl", 6, changes, func(r *recorder) args { return r.back(r.withACL) }},
	{"removeAcl", 6, changes, func(r *recorder) args { return r.back(r.withACL) }},

	{"setXAttr", 35, changes, func(r *recorder) args {
		p, name := r.xattr()
		size := mostly(r, r.IntN(20), 30, -1, 0, 1024, 1025, 16380, 16384)
		return args{p, mostly(r, r.xattrName(), 20, name), size, mostly(r, "CREATE,REPLACE", 30, "CREATE", "CREATE", "REPLACE", "")}
	}},
	{"getXAttr", 12, 0, func(r *recorder) args { p, name := r.xattr(); return args{p, name} }},
	{"getXAttrs", 12, 0, func(r *recorder) args { return r.back(r.withXAttr) }},
	{"listXAttrs", 12, 0, func(r *recorder) args { return r.back(r.withXAttr) }},
	{"removeXAttr", 10, changes, func(r *recorder) args { p, name := r.xattr(); return args{p, name} }},

	{"setQuota", 18, changes, (*recorder).setQuota},
	{"setTypeQuota", 6, changes, func(r *recorder) args {
		r.user = mostly(r, superuser, 10, users...)
		return args{r.old(directory), oneOf(r, "SSD", "DISK", "ARCHIVE", "RAM_DISK"), oneOf(r, clearQuota, clearQuota, r.space())}
	}},
	{"quotaUsage", 20, 0, func(r *recorder) args {
		p := r.back(r.withQuota)[0].(string)
		return args{p, typedDirOf(p) != ""}
	}},
	{"summary", 20, 0, anyPath},

	{"setPolicy", 12, changes, func(r *recorder) args {
		return args{r.anyPath(), mostly(r, oneOf(r, "HOT", "WARM", "ONE_SSD", "ALL_SSD"), 20, "COLD", "LAZY_PERSIST", "PROVIDED", "ALL_NVDIMM", "hot", "TEPID")}
	}},
	{"unsetPolicy", 8, changes, anyPath},
	{"getPolicy", 10, 0, anyPath},
	{"safeMode", 2, 0, func(r *recorder) args {
		r.user = oneOf(r, superuser, "bob")
		return args{oneOf(r, "ENTER", "ENTER", "LEAVE", "GET")}
	}},
}

func anyPath(r *recorder) args { return args{r.anyPath()} }

// back returns the path of something of which there is likely to be a note.
func (r *recorder) back(notes []note) args {
	e, _ := r.revisit(notes)
	return args{r.spell(e)}
}

func (r *recorder) symlink() args {
	p, target := r.fresh(), r.anyEntry().path
	others := []string{oneOf(r, names...), p, path.Join(target, "gone")}
	if r.typed == "" {
		others = append(others, path.Base(target), "../"+path.Base(target))
	}
	return args{p, mostly(r, target, 25, others...), r.chance(70)}
}

func (r *recorder) mode() string {
	return mostly(r, oneOf(r, "777", "777", "775", "755", "1777"), 25, "750", "700", "644", "664", "1770", fmt.Sprintf("%o", r.IntN(0o2000)))
}

// time returns one long ago or far ahead, or -1 for no change.
func (r *recorder) time() int64 {
	return mostly(r, r.Int64N(1e9), 35, -1, -1, -1, 0, 1e13+r.Int64N(1e9))
}

func (r *recorder) replication() int { return mostly(r, 1+r.IntN(3), 4, 0, 5, 513) }

func (r *recorder) grant() string {
	return oneOf(r, "rwx", "rwx", "rwx", "r-x", "r-x", "rw-", "r--", "-wx", "-w-", "--x", "---")
}

// Whom an ACL's entry can be about: those for whom a mode has no room, and all.
var (
	extraParties = []string{"user:alice", "user:bob", "user:zoë", "user:Bob", "group:staff", "group:ops", "mask:"}
	allParties   = append([]string{"user:", "group:", "other:"}, extraParties...)
)

// aclEntries returns a few for e, no two of them about the same party.
func (r *recorder) aclEntries(e entry, parties []string) string {
	defaults := 4
	if e.kind == directory {
		defaults = 45
	}
	var entries []string
	for _, i := range r.Perm(len(parties))[:1+r.IntN(3)] {
		entries = append(entries, mostly(r, "", defaults, "default:")+parties[i]+":"+r.grant())
	}
	return strings.Join(entries, ",")
}

func (r *recorder) xattrName() string {
	return mostly(r, oneOf(r, "user.a", "user.A", "user.a ", "user.é=%+", "user.b.c"), 20,
		"trusted.a", "raw.a", "system.a", "security.a", "security.hdfs.unreadable.by.superuser", "USER.a")
}

// xattr returns a path and a name, of an attribute that is likely to exist.
func (r *recorder) xattr() (path, name string) {
	e, name := r.revisit(r.withXAttr)
	if name == "" {
		name = r.xattrName()
	}
	return r.spell(e), name
}

func (r *recorder) setQuota() args {
	r.user = mostly(r, superuser, 10, users...)
	if r.chance(55) {
		return append(r.back(r.withQuota), clearQuota, clearQuota)
	}
	e := r.pick(directory)
	if e == root { // A low limit would stop everything.
		return args{e.path, 1000, keepQuota}
	}
	return args{r.spell(e), oneOf(r, keepQuota, 1+r.Int64N(8), 1+r.Int64N(40)), oneOf(r, keepQuota, r.space())}
}

func (r *recorder) space() int64 {
	return oneOf(r, blockSizes...)*(1+r.Int64N(12)) + oneOf[int64](r, -1, 0, 1)
}

func (r *recorder) concat() args {
	var target entry
	var siblings []entry
	for tries := 0; tries < 6 && len(siblings) == 0; tries++ {
		r.user = ""
		target = r.pick(file)
		siblings = slices.DeleteFunc(slices.Clone(r.entries(path.Dir(target.path))), func(e entry) bool {
			return (e == target || e.size == 0 || e.blockSize > target.blockSize) && r.chance(98)
		})
	}
	all := args{r.spell(target)}
	for _, i := range r.Perm(len(siblings))[:min(len(siblings), 1+r.IntN(2))] {
		all = append(all, mostly(r, siblings[i].path, 5, r.spell(siblings[i]), r.old(file)))
	}
	return all
}
