//go:build !linux

package blockserver

const moreFollows = 0
