package importer

import (
	"bytes"
	"cmp"
	"context"
	"encoding/binary"
	"iter"

	"herdfs/dal"
	"herdfs/internal/extsort"
	"herdfs/ndbschema"
)

// A tree puts inodes in their directories. An image has names with the inodes and parents in
// a section of their own, so both are sorted by id and then joined.
type tree struct {
	*tables
	// nodes has each inode's name, as a field, and then its [node]. parents has its parent's id.
	nodes, parents *extsort.Sorter
	// inodes is the outcome.
	inodes *extsort.File

	key, value []byte
	ref        ndbschema.InodeRef
}

func newTree(t *tables) *tree { return &tree{tables: t, nodes: t.newSorter(), parents: t.newSorter()} }

func appendID(b []byte, id int64) []byte { return binary.BigEndian.AppendUint64(b, uint64(id)) }

func idOf(b []byte) int64 { return int64(binary.BigEndian.Uint64(b)) }

// addNode adds an inode whose parent is not known yet.
func (t *tree) addNode(n *node) (err error) {
	t.key = appendID(t.key[:0], n.inode.ID)
	if t.value, err = n.appendRecord(appendField(t.value[:0], n.inode.Name), &t.columns); err != nil {
		return err
	}
	return t.nodes.Add(t.key, t.value)
}

// addEntry says that an inode is in a directory. The root's is 0.
func (t *tree) addEntry(parent, child int64) error {
	t.key, t.value = appendID(t.key[:0], child), appendID(t.value[:0], parent)
	return t.parents.Add(t.key, t.value)
}

func twoInodes(id int64) error { return damaged(sectionInodes, "two inodes have the id %d", id) }

// join gives every inode its key, in inodes and inode_ids, and sorts the former. It returns the
// inodes that no directory lists, with all that are below them.
func (t *tree) join(ctx context.Context, stage *stage) (leaked []int64, _ error) {
	nodes, err := t.nodes.Sort(ctx, func(key, _, _ []byte) error { return twoInodes(idOf(key)) })
	if err != nil {
		return nil, err
	}
	defer nodes.Close()
	parents, err := t.parents.Sort(ctx, func(key, a, b []byte) error {
		return damaged(sectionEntries, "inode %d is an entry of both %d and %d", idOf(key), min(idOf(a), idOf(b)), max(idOf(a), idOf(b)))
	})
	if err != nil {
		return nil, err
	}
	defer parents.Close()

	n, p := nodes.All(), parents.All()
	listed := p.Next()
	for n.Next() && (!listed || bytes.Compare(n.Key, p.Key) <= 0) {
		if !listed || !bytes.Equal(n.Key, p.Key) {
			leaked = append(leaked, idOf(n.Key))
			continue
		}
		if err := cmp.Or(t.place(idOf(n.Key), idOf(p.Value), n.Value), stage.step()); err != nil {
			return nil, err
		}
		listed = p.Next()
	}
	if err := cmp.Or(n.Err(), p.Err()); err != nil {
		return nil, err
	}
	if listed {
		return nil, damaged(sectionInodes, "it lacks inode %d, an entry of directory %d", idOf(p.Key), idOf(p.Value))
	}
	id := ndbschema.Inodes.Layout().ID
	if err := t.sort(ctx, id); err != nil {
		return nil, err
	}
	t.inodes = t.files[id]
	return t.withDescendants(leaked)
}

func (t *tree) place(id, parent int64, named []byte) error {
	name, record := cutField(named)
	t.ref = ndbschema.InodeRef{ID: id, Key: ndbschema.InodeKey{Parent: parent, Name: ndbschema.Name(name)}}
	t.key = append(append(t.key[:0], entriesOf(parent)...), name...)
	return cmp.Or(t.add(t.key, record), put(t.tables, ndbschema.InodeRefs, &t.ref))
}

func (t *tree) withDescendants(ids []int64) ([]int64, error) {
	var l level
	for i := 0; i < len(ids); i++ {
		for entry, err := range t.entries(&l, ids[i]) {
			if err != nil {
				return nil, err
			}
			ids = append(ids, entry.inode.ID)
		}
	}
	return ids, nil
}

// entriesOf returns the start of the keys of a directory's entries.
func entriesOf(dir int64) dal.Key { return ndbschema.Inodes.Layout().EncodeKey(dal.Value{Int: dir}) }

// A level is what reading one directory needs, and can be used again for another.
type level struct {
	cursor extsort.Cursor
	entry  node
}

// entries yields a directory's entries, once they have been joined.
func (t *tree) entries(l *level, dir int64) iter.Seq2[*node, error] {
	return func(yield func(*node, error) bool) {
		c, prefix := &l.cursor, []byte(entriesOf(dir))
		for t.inodes.Seek(c, prefix); c.Next() && bytes.HasPrefix(c.Key, prefix); {
			if err := l.entry.decode(&t.columns, c.Key, c.Value); !yield(&l.entry, err) || err != nil {
				return
			}
		}
		if c.Err() != nil {
			yield(nil, c.Err())
		}
	}
}

func (t *tree) close() {
	t.nodes.Close()
	t.parents.Close()
}
