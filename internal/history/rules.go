package history

// These are HDFS's rules for one call at a time. A call that is refused changes
// nothing. No history changes the root itself.

// A reply is an [answer] in the model, which knows an inode by its birth.
type reply struct {
	result result
	inodes []namedInode
	count  int
}

type namedInode struct {
	name string
	inode
}

// read answers a read whose path took the route r.
func (t tree) read(o op, r route) reply {
	switch {
	case r.blocked() && (o.verb == list || o.user != ""):
		return reply{result: denied}
	case !r.found():
		return reply{result: none}
	case o.verb == count:
		return reply{result: ok, count: len(t.names(r.last()))}
	case o.verb == stat || !r.last().dir:
		return reply{result: ok, inodes: []namedInode{{inode: r.last()}}}
	}
	listing := reply{result: ok}
	for _, name := range t.names(r.last()) {
		listing.inodes = append(listing.inodes, namedInode{name, t[place{r.last().birth, name}]})
	}
	return listing
}

// change applies a call. idOf gives the ids that the namenodes have issued.
func (t tree) change(call int32, o op, idOf map[birth]uint64) reply {
	switch o.verb {
	case mkdirs:
		return reply{result: t.mkdirs(call, o)}
	case create:
		if refusal := t.create(call, o); refusal != ok {
			return reply{result: refusal}
		}
		return t.read(op{verb: stat}, t.follow(o.path))
	case rename:
		return reply{result: t.rename(o)}
	case rename2:
		return reply{result: t.rename2(o)}
	case remove:
		return reply{result: t.remove(o)}
	case chmod:
		return reply{result: t.chmod(o)}
	default:
		return reply{result: t.write(o, idOf)}
	}
}

func (t tree) mkdirs(call int32, o op) result {
	switch r := t.follow(o.path); {
	case r.blocked():
		return notDirectory
	case r.found() && r.last().dir:
		return ok
	case r.found():
		return exists
	case !r.mayAdd(o.user):
		return denied
	default:
		return t.add(call, o, r, o.mode)
	}
}

func (t tree) create(call int32, o op) result {
	r := t.follow(o.path)
	switch old := r.last(); {
	case r.blocked():
		return notDirectory
	case !r.mayAdd(o.user):
		return denied
	case !r.found():
	case old.open && !o.overwrite:
		return beingCreated
	case old.dir || !o.overwrite:
		return exists
	case !old.writableBy(o.user):
		return denied
	}
	return t.add(call, o, r, r.holder().mode)
}

// add puts a new inode at the end of r, and gives missing parents parentMode.
func (t tree) add(call int32, o op, r route, parentMode uint32) result {
	if r.missing() > 1 && !o.parents {
		return notFound
	}
	for r.missing() > 1 {
		parent := inode{birth: birth{call, len(r.inodes)}, dir: true, owner: o.user, mode: parentMode}
		t[r.next()] = parent
		r = r.through(parent)
	}
	t[r.end()] = inode{birth: birth{call, len(r.names)}, dir: o.verb == mkdirs, open: o.verb == create, owner: o.user, mode: o.mode}
	return ok
}

func (t tree) rename(o op) result {
	from, to := t.follow(o.path), t.follow(o.dst)
	if to.found() && to.last().dir {
		to = t.follow(o.dst + "/" + from.names[len(from.names)-1])
	}
	switch refusal := checkMove(o, from, to); {
	case refusal != ok:
		return refusal
	case from.found() && to.within(from) && from.within(to):
		return ok
	case !from.found() || to.within(from) || to.missing() != 1:
		return declined
	default:
		return t.move(from, to)
	}
}

func (t tree) rename2(o op) result {
	from, to := t.follow(o.path), t.follow(o.dst)
	switch refusal := checkMove(o, from, to); {
	case refusal != ok:
		return refusal
	case !from.found():
		return notFound
	case to.within(from) && from.within(to):
		return exists
	case to.within(from):
		return failed
	case to.missing() > 1:
		return notFound
	case !to.found():
	case to.last().dir != from.last().dir:
		return failed
	case !o.overwrite:
		return exists
	case len(t.names(to.last())) > 0:
		return failed
	}
	return t.move(from, to)
}

func checkMove(o op, from, to route) result {
	switch {
	case from.blocked():
		return denied
	case to.blocked():
		return notDirectory
	case !from.mayRemove(o.user) || !to.mayAdd(o.user):
		return denied
	default:
		return ok
	}
}

func (t tree) move(from, to route) result {
	delete(t, from.end())
	t[to.end()] = from.last()
	return ok
}

func (t tree) remove(o op) result {
	r := t.follow(o.path)
	if r.blocked() || !r.mayRemove(o.user) {
		return denied
	}
	if !r.found() {
		return declined
	}
	if _, protected := t.find(r.end(), func(n inode) bool { return !n.writableBy(o.user) && len(t.names(n)) > 0 }); protected {
		return denied
	}
	if !o.recursive && len(t.names(r.last())) > 0 {
		return notEmpty
	}
	delete(t, r.end())
	return ok
}

func (t tree) chmod(o op) result {
	r := t.follow(o.path)
	n := r.last()
	switch {
	case r.blocked():
		return denied
	case !r.found():
		return notFound
	case o.user != "" && o.user != n.owner:
		return denied
	}
	n.mode = o.mode
	t[r.end()] = n
	return ok
}

// write is addBlock or complete, by the file's creator, wherever the file now is.
func (t tree) write(o op, idOf map[birth]uint64) result {
	at, found := t.find(place{}, func(n inode) bool { return idOf[n.birth] == o.file })
	if !found {
		return notFound
	}
	if file := t[at]; o.verb == complete {
		file.open, file.length = false, o.length
		t[at] = file
	}
	return ok
}
