package fsimage

import (
	"errors"
	"fmt"

	"google.golang.org/protobuf/encoding/protowire"
)

// references returns the inode that each reference stands for. A directory lists one in place of
// a child that was renamed while a snapshot held it.
func (img *Image) references() (referred []int64, _ error) {
	err := img.read(sectionReferences, func(s *section) error {
		for s.more() {
			var id int64
			f := s.next()
			for f.next() {
				if f.tag == 1<<3|varint {
					id = f.int64()
				}
			}
			if f.err != nil {
				return f.err
			}
			if id == 0 {
				return errors.New("it refers to no inode")
			}
			referred = append(referred, id)
		}
		return nil
	})
	return referred, err
}

type listingDecoder struct {
	Listing
	referred []int64
	indexes  []int64
}

func (d *listingDecoder) decode(f fields) error {
	d.Parent, d.Children, d.indexes = 0, d.Children[:0], d.indexes[:0]
	for f.next() {
		switch f.tag {
		case 1<<3 | varint:
			d.Parent = f.int64()
		case 2<<3 | varint, 2<<3 | delimited:
			d.Children = f.appendTo(d.Children)
		case 3<<3 | varint, 3<<3 | delimited:
			d.indexes = f.appendTo(d.indexes)
		}
	}
	if f.err != nil {
		return f.err
	}
	if d.Parent <= 0 {
		return errors.New("it names no directory")
	}
	for _, i := range d.indexes {
		if i < 0 || i >= int64(len(d.referred)) {
			return fmt.Errorf("directory %d lists reference %d, but section %s has %d", d.Parent, i, sectionReferences, len(d.referred))
		}
		d.Children = append(d.Children, d.referred[i])
	}
	return nil
}

func encodeListing(m message, parent int64, children []int64) message {
	size := 0
	for _, id := range children {
		size += protowire.SizeVarint(uint64(id))
	}
	m = protowire.AppendVarint(protowire.AppendVarint(m.int(1, parent), 2<<3|delimited), uint64(size))
	for _, id := range children {
		m = protowire.AppendVarint(m, uint64(id))
	}
	return m
}
