package fsimage

// Snapshots reads which snapshots there are.
func (img *Image) Snapshots() (all Snapshots, _ error) {
	err := img.read(sectionSnapshots, func(s *section) (err error) {
		var count uint64
		f := s.next()
		for f.next() {
			switch f.tag {
			case 2<<3 | varint, 2<<3 | delimited:
				all.Allowed = f.appendTo(all.Allowed)
			case 3<<3 | varint:
				count = f.number
			}
		}
		if f.err != nil {
			return f.err
		}
		all.Taken, err = readList(s, count, decodeSnapshot)
		return err
	})
	return all, err
}

// decodeSnapshot reads a copy of the directory's inode, which has the snapshot's name.
func decodeSnapshot(f fields) (s Snapshot, _ error) {
	for f.next() {
		if f.tag != 2<<3|delimited {
			continue
		}
		root := fields{rest: f.bytes}
		for root.next() {
			switch root.tag {
			case 2<<3 | varint:
				s.Directory = root.int64()
			case 3<<3 | delimited:
				s.Name = root.string()
			}
		}
		f.err = root.err
	}
	return s, f.err
}

func (s Snapshots) encode() message {
	header := message{}.int(1, int64(len(s.Taken)))
	for _, id := range s.Allowed {
		header = header.int(2, id)
	}
	m := message{}.record(header.int(3, int64(len(s.Taken))))
	for i, taken := range s.Taken {
		root := message{}.int(1, int64(Directory)).int(2, taken.Directory).string(3, taken.Name)
		m = m.record(message{}.int(1, int64(i)).bytes(2, root))
	}
	return m
}

// Cache reads the cache's pools and directives.
func (img *Image) Cache() (all Cache, _ error) {
	err := img.read(sectionCache, func(s *section) (err error) {
		var pools, directives uint64
		f := s.next()
		for f.next() {
			switch f.tag {
			case 2<<3 | varint:
				pools = f.number
			case 3<<3 | varint:
				directives = f.number
			}
		}
		if f.err != nil {
			return f.err
		}
		if all.Pools, err = readList(s, pools, decodePool); err != nil {
			return err
		}
		all.Directives, err = readList(s, directives, decodeDirective)
		return err
	})
	return all, err
}

func decodePool(f fields) (name string, _ error) {
	for f.next() {
		if f.tag == 1<<3|delimited {
			name = f.string()
		}
	}
	return name, f.err
}

func decodeDirective(f fields) (d Directive, _ error) {
	for f.next() {
		switch f.tag {
		case 2<<3 | delimited:
			d.Path = f.string()
		case 4<<3 | delimited:
			d.Pool = f.string()
		}
	}
	return d, f.err
}

func (c Cache) encode() message {
	directives := int64(len(c.Directives))
	m := message{}.record(message{}.int(1, directives+1).int(2, int64(len(c.Pools))).int(3, directives))
	for _, name := range c.Pools {
		m = m.record(message{}.string(1, name))
	}
	for i, d := range c.Directives {
		m = m.record(message{}.int(1, int64(i)+1).string(2, d.Path).int(3, 1).string(4, d.Pool))
	}
	return m
}
