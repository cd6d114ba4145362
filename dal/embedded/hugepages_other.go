//go:build !linux

package embedded

func preferHugePages[T any]([]T) {}
