package main

import (
	"fmt"
	"math/rand/v2"

	"herdfs/bench/internal/load"
)

// The tree that is read has so many directories, of so many files each.
const (
	tree        = load.Base + "/tree"
	dirs, files = 4, 1000
)

// An operation may create files in dir, which is the round's own.
type operation func(c *load.Client, dir string) error

// A flood is what the heavy user does, and what the light one does meanwhile.
type flood struct {
	name         string
	heavy, light operation
	// pipelined has it also be run with many calls on each connection.
	pipelined bool
}

var floods = []flood{
	{"stat", stat, stat, true},
	{"create", create, create, true},
	{"list", list, stat, false},
	{"summary", summarize, stat, false},
}

func dirOf(file int) string  { return fmt.Sprint(tree, "/dir", file%dirs) }
func pathOf(file int) string { return fmt.Sprint(dirOf(file), "/file", file) }

func stat(c *load.Client, _ string) error {
	_, err := c.ID(pathOf(rand.N(dirs * files)))
	return err
}

func create(c *load.Client, dir string) error {
	_, err := c.Create(c.NewName(dir))
	return err
}

func list(c *load.Client, _ string) error { return c.List(dirOf(rand.N(dirs)), "file", files) }

func summarize(c *load.Client, _ string) error { return c.CheckFiles(tree, dirs*files) }
