package history

import (
	"errors"
	"fmt"
	"maps"
	"slices"
	"strings"
	"testing"
	"time"
)

// at is a call from one microsecond to another. Its start is also its id.
func at(start, end int32, o op, a answer) Call {
	return Call{ID: start, Start: time.Duration(start) * time.Microsecond, End: time.Duration(end) * time.Microsecond, op: o, answer: a}
}

func copyOf(id int32, c Call) Call {
	c.ID = id
	return c
}

func statOf(path string) op   { return op{verb: stat, path: path} }
func listOf(path string) op   { return op{verb: list, path: path} }
func move(src, dst string) op { return op{verb: rename, path: src, dst: dst} }
func wipe(path string) op     { return op{verb: remove, path: path, recursive: true} }

func is(r result) answer    { return answer{result: r} }
func file(id uint64) answer { return answer{result: ok, inodes: []sighting{{id: id, mode: 0o666}}} }
func dir(id uint64) answer {
	return answer{result: ok, inodes: []sighting{{id: id, dir: true, mode: 0o777}}}
}

// files is a listing.
func files(ids map[string]uint64) answer {
	a := is(ok)
	for _, name := range slices.Sorted(maps.Keys(ids)) {
		a.inodes = append(a.inodes, sighting{id: ids[name], name: name})
	}
	return a
}

// Each test follows these calls, which end before microsecond 10.
var prelude = History{at(1, 2, newFile("/d/a"), file(1)), at(3, 4, newFile("/d/t"), file(2)), at(5, 6, newDir("/e"), is(ok))}

// These are in flight from 10 to 90.
var (
	renaming    = at(10, 90, move("/d/a", "/e/b"), is(ok))
	renamingIn  = at(10, 90, move("/d/a", "/d/b"), is(ok))
	renamingDir = at(10, 90, move("/d", "/z"), is(ok))
	overwriting = at(10, 90, op{verb: rename2, path: "/d/a", dst: "/d/t", overwrite: true}, is(ok))
	deleting    = at(10, 90, wipe("/d"), is(ok))
)

func expect(t *testing.T, histories map[string]History, linearizable, onNDB error) {
	for name, h := range histories {
		t.Run(name, func(t *testing.T) {
			for promise, want := range map[Promise]error{Linearizable: linearizable, OnNDB: onNDB} {
				if err := Check(slices.Concat(prelude, h), promise, time.Minute); !errors.Is(err, want) {
					t.Errorf("promise %d: got %v, want %v", promise, err, want)
				}
			}
		})
	}
}

func TestSoundHistoriesPass(t *testing.T) {
	expect(t, map[string]History{
		"the later of two creates wins": {at(10, 90, newFile("/f"), is(beingCreated)), at(20, 30, newFile("/f"), file(3))},
		"a rename shows at one moment": {
			renaming, at(20, 21, statOf("/e/b"), is(none)), at(22, 23, statOf("/d/a"), file(1)),
			at(24, 25, statOf("/d/a"), is(none)), at(26, 27, statOf("/e/b"), file(1)),
		},
		"one of two crossing renames fails": {at(10, 90, move("/d", "/e/d"), is(declined)), at(11, 90, move("/e", "/d/e"), is(ok))},
		"a writer follows its file": {
			renamingDir, at(91, 92, op{verb: addBlock, path: "/d/a", file: 1}, is(ok)), at(93, 94, op{verb: complete, path: "/d/a", file: 1}, is(ok)),
			at(95, 96, newFile("/z/a"), is(exists)),
		},
		"a create precedes the delete above it": {deleting, at(20, 95, newFile("/d/f"), file(3)), at(96, 97, statOf("/d"), is(none))},
		"a resend does nothing": {
			renaming, at(91, 92, newFile("/d/a"), file(3)), copyOf(10, at(93, 94, renaming.op, is(ok))), at(95, 96, statOf("/d/a"), file(3)),
		},
	}, nil, nil)
}

func TestOnlyNDBMayShowWhatARenameRemoves(t *testing.T) {
	expect(t, map[string]History{
		"the old name":           {renaming, at(20, 21, statOf("/e/b"), file(1)), at(22, 23, statOf("/d/a"), file(1))},
		"by a lookup that lasts": {renaming, at(20, 21, statOf("/e/b"), file(1)), at(89, 99, statOf("/d/a"), file(1))},
		"the overwritten target": {overwriting, at(20, 21, statOf("/d/a"), is(none)), at(22, 23, statOf("/d/t"), file(2))},
		"a directory's old name": {renamingDir, at(20, 21, statOf("/z/a"), file(1)), at(22, 23, statOf("/d/a"), file(1))},
	}, ErrNoOrder, nil)
}

func TestOnlyNDBMayShowAChangeAfterOneAboveIt(t *testing.T) {
	removal := at(11, 90, wipe("/d/a"), is(ok))
	expect(t, map[string]History{
		"a delete, below a rename": {removal, at(20, 21, move("/d", "/z"), is(ok)), at(22, 23, statOf("/z/a"), file(1))},
	}, ErrNoOrder, nil)
	expect(t, map[string]History{
		"once acknowledged": {removal, at(20, 21, move("/d", "/z"), is(ok)), at(91, 92, statOf("/z/a"), file(1))},
		"after one beside it": {
			removal, at(12, 95, listOf("/d"), files(map[string]uint64{"t": 2})), at(20, 21, wipe("/d/t"), is(ok)), at(22, 23, statOf("/d/a"), file(1)),
		},
	}, ErrNoOrder, ErrNoOrder)
}

func TestChangesMustBeAtomicAndLinearizable(t *testing.T) {
	byOrdinary := wipe("/e")
	byOrdinary.user = ordinary
	expect(t, map[string]History{
		"two creates win":       {at(10, 90, newFile("/f"), file(3)), at(11, 90, newFile("/f"), file(4))},
		"no create wins":        {at(10, 90, newFile("/f"), is(beingCreated)), at(11, 90, newFile("/f"), is(beingCreated))},
		"two files share an id": {at(10, 11, newFile("/f"), file(1))},
		"racing mkdirs make two directories": {
			at(10, 90, newDir("/x"), is(ok)), at(11, 90, newDir("/x"), is(ok)), at(20, 21, statOf("/x"), dir(3)), at(91, 92, statOf("/x"), dir(4)),
		},
		"half a mkdirs":              {at(10, 90, newDir("/x/y"), is(ok)), at(20, 21, statOf("/x"), dir(3)), at(22, 23, statOf("/x/y"), is(none))},
		"both crossing renames win":  {at(10, 90, move("/d", "/e/d"), is(ok)), at(11, 90, move("/e", "/d/e"), is(ok))},
		"one file is moved twice":    {renaming, at(11, 90, move("/d/a", "/c"), is(ok))},
		"a change uses the old name": {renaming, at(20, 21, statOf("/e/b"), file(1)), at(22, 23, wipe("/d/a"), is(ok))},
		"a refused change happens":   {at(10, 11, wipe("/d/a"), is(denied)), at(12, 13, statOf("/d/a"), is(none))},
		"a writer loses its file":    {renamingDir, at(20, 21, op{verb: addBlock, path: "/d/a", file: 1}, is(notFound))},
		"a deleted file is written":  {deleting, at(91, 92, op{verb: addBlock, path: "/d/a", file: 1}, is(ok))},
		"half a delete":              {deleting, at(20, 21, listOf("/d"), files(map[string]uint64{"t": 2}))},
		"a delete is undone":         {deleting, at(20, 21, statOf("/d/a"), is(none)), at(22, 23, statOf("/d/t"), file(2))},
		"a create outlives its parent": {
			deleting, at(20, 95, op{verb: create, path: "/d/f", mode: 0o666}, file(3)), at(96, 97, statOf("/d/f"), file(3)),
		},
		"a delete misses what forbids it": {
			at(10, 11, op{verb: mkdirs, path: "/e/private", mode: 0o755}, is(ok)),
			at(12, 90, byOrdinary, is(ok)), at(13, 90, op{verb: create, path: "/e/private/f", mode: 0o666}, file(3)),
		},
		"an unforeseen exception": {at(10, 11, newDir("/x"), is("StandbyException"))},
	}, ErrNoOrder, ErrNoOrder)
}

func TestReadsMustSeeWhatWasAcknowledged(t *testing.T) {
	expect(t, map[string]History{
		"a create":             {at(10, 11, statOf("/d/a"), is(none))},
		"a create, in a list":  {at(10, 11, listOf("/d"), files(map[string]uint64{"a": 1}))},
		"a create, in a count": {at(10, 11, op{verb: count, path: "/d"}, answer{result: ok, count: 1})},
		"a delete":             {deleting, at(91, 92, statOf("/d/a"), file(1))},
		"a chmod":              {at(10, 11, op{verb: chmod, path: "/d/a", mode: 0o644}, is(ok)), at(12, 13, statOf("/d/a"), file(1))},
		"a length":             {at(10, 11, op{verb: complete, file: 1, length: 7}, is(ok)), at(12, 13, statOf("/d/a"), file(1))},
		"a rename":             {renaming, at(91, 92, statOf("/d/a"), file(1))},
		"a rename above":       {renamingDir, at(91, 92, statOf("/d/a"), file(1))},
		"an overwrite":         {overwriting, at(91, 92, statOf("/d/t"), file(2))},
		"a twin's answer":      {renaming, copyOf(10, at(11, 20, renaming.op, is(ok))), at(21, 22, statOf("/d/a"), file(1))},
	}, ErrNoOrder, ErrNoOrder)
}

func TestARenamedFileMustBeSomewhere(t *testing.T) {
	gone := at(20, 21, statOf("/d/a"), is(none))
	expect(t, map[string]History{
		"a lookup misses the new name":  {renaming, gone, at(22, 23, statOf("/e/b"), is(none))},
		"a listing misses the new name": {renaming, gone, at(22, 23, listOf("/e"), files(nil))},
		"a listing misses both":         {renamingIn, at(22, 23, listOf("/d"), files(map[string]uint64{"t": 2}))},
		"a listing has both":            {renamingIn, at(22, 23, listOf("/d"), files(map[string]uint64{"a": 1, "b": 1, "t": 2}))},
		"the target is free a moment":   {overwriting, at(22, 23, statOf("/d/t"), is(none))},
		"the old name has another file": {renaming, at(22, 23, statOf("/d/a"), file(2))},
	}, ErrNoOrder, ErrNoOrder)
}

func TestACallMustTakeEffectOnce(t *testing.T) {
	expect(t, map[string]History{
		"a resend deletes again": {
			deleting, at(91, 92, newFile("/d/a"), file(3)), copyOf(10, at(93, 94, deleting.op, is(ok))), at(95, 96, statOf("/d/a"), is(none)),
		},
	}, ErrNoOrder, ErrNoOrder)
	expect(t, map[string]History{
		"a twin finds the work done": {renaming, copyOf(10, at(11, 95, renaming.op, is(declined)))},
		"a resend makes a new file":  {deleting, copyOf(1, at(91, 92, newFile("/d/a"), file(3)))},
	}, ErrTwoAnswers, ErrTwoAnswers)
}

func TestRunningOutOfTimeIsAFailure(t *testing.T) {
	// The last call fits none of the 2^40 sets of the others.
	h := History{at(100, 101, statOf("/x"), dir(1))}
	for i := range int32(40) {
		h = append(h, at(i, 99, newDir(fmt.Sprint("/", i)), is(ok)))
	}
	for _, timeout := range []time.Duration{0, 20 * time.Millisecond} {
		if err := Check(h, Linearizable, timeout); !errors.Is(err, ErrUndecided) {
			t.Errorf("in %v: %v", timeout, err)
		}
	}
}

func TestAFailureListsTheCallsThatMatter(t *testing.T) {
	err := Check(slices.Concat(prelude[:1], History{
		at(10, 11, statOf("/d"), dir(5)), at(12, 13, statOf("/d/a"), is(none)), at(14, 15, statOf("/d/a"), file(1)),
	}), OnNDB, time.Minute)
	const want = "no order of these calls explains their answers: " +
		"1..2 client 0 namenode 0 call 1 create /d/a mode=666 parents -> ok #1 mode=666 length=0 " +
		"12..13 client 0 namenode 0 call 12 stat /d/a -> none"
	if got := strings.Join(strings.Fields(fmt.Sprint(err)), " "); got != want {
		t.Errorf("got %s", got)
	}
}

func TestOverlapNeedsTwoClientsOnTwoNamenodes(t *testing.T) {
	rival := func(client, namenode int, c Call) History {
		c.Client, c.Namenode = client, namenode
		return History{renaming, c}
	}
	if !rival(1, 1, deleting).hasRivalry() {
		t.Error("two changes at once do not count")
	}
	for name, h := range map[string]History{
		"one client": rival(0, 1, deleting), "one namenode": rival(1, 0, deleting),
		"a read": rival(1, 1, at(20, 21, statOf("/"), dir(1))), "a later call": rival(1, 1, at(91, 92, deleting.op, is(ok))),
	} {
		if h.hasRivalry() {
			t.Errorf("%s counts", name)
		}
	}
}
