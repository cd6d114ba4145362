//go:build !linux

package main

import "errors"

func apart(func() error) error {
	return errors.New("only Linux can divide the cores; give -apart=false")
}

func wakePromptly() error { return nil }
