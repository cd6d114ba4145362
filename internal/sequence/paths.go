package sequence

import (
	"cmp"
	"path"
	"slices"
	"strings"

	"herdfs/internal/hdfspb"
)

// typedDirs keep their storage policies, and no rename or link crosses their borders.
// Apache's quotas count by storage type correctly only in such places.
var typedDirs = []string{"/ssd", "/warm"}

// typedDirOf returns the one of typedDirs that holds p, or "".
func typedDirOf(p string) string {
	for _, dir := range typedDirs {
		if strings.HasPrefix(p+"/", dir+"/") {
			return dir
		}
	}
	return ""
}

var names = []string{
	"a", "A", "b", "B", "data", "Data", "DATA", "part-00000", "_SUCCESS", ".hidden", "...", "~",
	"a b", "a ", " a", "a  b", "a+b", "a%20b", "100%", "%", "%2F", "k=v", "k=V", "k=a b+c%", "=",
	"\u00e9", "e\u0301", "\u00c9", "e", "ß", "ss", "İ", "ı", "i", "I", "日本語", "данные", "\U0001F418", "\U0001F419", "\uFFFD", "\u200b",
	"a\tb", "a\nb", `a\b`, "it's", `"q"`, "a;--", "a_", "*", "[a]", "{a,b}", "a?b#c", "a&b", "<b>",
}

// hardNames are at a limit, past one, or reserved.
var hardNames = []string{
	strings.Repeat("x", 255), strings.Repeat("x", 256), strings.Repeat("日", 85), strings.Repeat("日", 86), ".snapshot", ".reserved", "a:b",
}

var users = []string{"alice", "bob", "zoë"}

func (r *recorder) name() string { return mostly(r, oneOf(r, names...), 3, hardNames...) }

// pick chooses an entry of one of some types, and who is to act on it. It gives a
// directory if it finds none.
func (r *recorder) pick(types ...hdfspb.HdfsFileStatus_FileType) entry {
	e, found := entry{}, false
	if r.chance(35) {
		e, _, found = r.recall(r.touched)
	}
	for tries := 0; tries < 12 && (!found || !slices.Contains(types, e.kind)); tries++ {
		e, found = r.wander(types), true
	}
	r.actOn(e)
	return e
}

func (r *recorder) anyEntry() entry { return r.pick(directory, file, link) }

// wander goes down from the top by random entries.
func (r *recorder) wander(types []hdfspb.HdfsFileStatus_FileType) entry {
	e, _ := r.find(cmp.Or(r.typed, "/"))
	for stop := 2; e.kind == directory && (!slices.Contains(types, directory) || !r.chance(stop)); stop = 45 {
		below := slices.DeleteFunc(slices.Clone(r.entries(e.path)), func(e entry) bool {
			return typedDirOf(e.path) != r.typed || (e.kind != directory && !slices.Contains(types, e.kind))
		})
		if len(below) == 0 {
			break
		}
		e = oneOf(r, below...)
	}
	return e
}

// recall returns what is now at the path of one of notes, and the note's word.
func (r *recorder) recall(notes []note) (_ entry, word string, found bool) {
	for _, i := range r.Perm(len(notes)) {
		if e, found := r.find(notes[i].path); found && typedDirOf(e.path) == r.typed {
			return e, notes[i].word, true
		}
	}
	return entry{}, "", false
}

// revisit mostly returns an entry of which there is a note, and the note's word.
func (r *recorder) revisit(notes []note) (entry, string) {
	e, word, found := r.recall(notes)
	if !found || r.chance(20) {
		return r.anyEntry(), ""
	}
	r.actOn(e)
	return e, word
}

// actOn chooses the caller, unless the call has one.
func (r *recorder) actOn(e entry) {
	switch {
	case r.user != "":
	case r.chance(20):
		r.user = oneOf(r, users...)
	case r.chance(70) && slices.Contains(users, e.owner):
		r.user = e.owner
	default:
		r.user = oneOf(r, superuser, "admin")
	}
}

// spell mostly returns the path of e. Sometimes it gives another way there, and
// sometimes goes astray.
func (r *recorder) spell(e entry) string {
	switch n := r.IntN(100); {
	case n < 4:
		return path.Join(e.path, r.name())
	case n < 5:
		return path.Join(e.path, r.name(), r.name())
	case n < 8:
		return "/.reserved/raw" + e.path
	case n < 16:
		return r.byID(e.path)
	case n < 20 && e.kind == directory:
		return r.byLink(e.path)
	case n < 21 && r.typed == "" && r.chance(25):
		return oneOf(r, "/.reserved", "/.reserved/raw", "/.reserved/.inodes", "/.reserved/.inodes/x", "/.reserved/.inodes/1", "/.reserved/other")
	}
	return e.path
}

// byID starts p from the id that it, or a directory above, had when last asked.
func (r *recorder) byID(p string) string {
	for _, n := range slices.Backward(r.withID) {
		if rest, below := strings.CutPrefix(p+"/", n.path+"/"); below {
			return path.Join("/.reserved/.inodes", n.word, rest)
		}
	}
	return p
}

// byLink returns a link that leads to a directory, or else dir.
func (r *recorder) byLink(dir string) string {
	e := r.pick(link)
	if target, _ := r.find(e.target); target.kind == directory {
		return e.path
	}
	return dir
}

// old returns the path of something of these types, or near it.
func (r *recorder) old(types ...hdfspb.HdfsFileStatus_FileType) string {
	if r.chance(8) {
		return r.spell(r.anyEntry())
	}
	return r.spell(r.pick(types...))
}

func (r *recorder) anyPath() string { return r.spell(r.anyEntry()) }

// fresh returns a path that is likely to be free, in a directory that is likely to exist.
func (r *recorder) fresh() string {
	if r.chance(4) {
		return r.anyPath()
	}
	p := path.Join(r.old(directory), r.name())
	return mostly(r, p, 10, path.Join(p, r.name()))
}

// removable returns the path of something that a sequence can do without.
func (r *recorder) removable() string {
	e := r.anyEntry()
	for slices.Contains(typedDirs, e.path) || (path.Dir(e.path) == "/" && r.chance(90)) {
		r.user, r.typed = "", ""
		e = r.anyEntry()
	}
	return r.spell(e)
}
