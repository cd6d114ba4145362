//go:build !linux

package main

func touchMemory(int) error { return nil }
