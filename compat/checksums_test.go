//go:build compat

package compat_test

import (
	"fmt"
	"math"
	"strings"
	"testing"
)

const keyChecksumType, keyChunkSize = "dfs.checksum.type", "dfs.bytes-per-checksum"

// TestChecksums has Hadoop's client write the same files to Apache HDFS and to
// HerdFS. Both kinds of file checksum must agree, for whole files and prefixes.
func TestChecksums(t *testing.T) {
	var want map[string]string
	if !t.Run("apache", func(t *testing.T) { want = clusterSpec{}.startApache(t).fileChecksums(t) }) {
		return
	}
	eachCluster(t, func(t *testing.T, c cluster) {
		wantSame(t, "checksums", c.fileChecksums(t), want)
		t.Logf("compared %d answers", len(want))
	})
}

// fileChecksums writes the sample files, and returns the checksum or the exception
// for each file, kind of checksum and length.
func (c cluster) fileChecksums(t *testing.T) map[string]string {
	must(t, connect(t, c.addr).Chmod("/", 0o777))
	j := startJVM(t, c.confDir)
	paths := writeChecksumSamples(t, j)
	answers := map[string]string{}
	for _, mode := range []string{"MD5MD5CRC", "COMPOSITE_CRC"} {
		client := j.newClient(t, "dfs.checksum.combine.mode", mode)
		for _, path := range paths {
			for _, length := range []int64{0, 1, 511, 512, 513, 1000, blockSize - 1, blockSize, blockSize + 1, 2*blockSize + 700, math.MaxInt64} {
				answers[fmt.Sprint(mode, " of ", path, " up to ", length)] = client.checksum(t, path, length)
			}
		}
	}
	if got, want := answers[fmt.Sprint("MD5MD5CRC of /CRC32C-513 up to ", math.MaxInt64)], fileChecksum(randomBytes("/CRC32C-513", 513)); got != want {
		t.Fatalf("the client's answers are not checksums: got %q, want %q", got, want)
	}
	return answers
}

// checksum returns that of a file's first bytes, or the class of the exception.
func (c *javaClient) checksum(t *testing.T, path string, length int64) string {
	t.Helper()
	answer, err := c.do("checksum", path, fmt.Sprint(length))
	if err != nil {
		// The rest of the message names blocks and datanodes.
		if answer, _, _ = strings.Cut(answer, ":"); answer == "" {
			t.Fatal(err)
		}
	}
	return answer
}

func writeChecksumSamples(t *testing.T, j jvm) (paths []string) {
	put := func(client *javaClient, path string, size int) {
		must(t, client.create(path, 1))
		must(t, client.finish(randomBytes(path, size)))
		paths = append(paths, path)
	}
	extend := func(client *javaClient, path string, size int, flags ...string) {
		must(t, client.expect("", append([]string{"append", path}, flags...)...))
		must(t, client.finish(randomBytes(path+" appended", size)))
	}
	for _, algorithm := range []string{"CRC32C", "CRC32", "NULL"} {
		client := j.newClient(t, keyChecksumType, algorithm)
		for _, size := range []int{0, 1, 512, 513, blockSize, blockSize + 1, 3*blockSize + 12345} {
			put(client, fmt.Sprint("/", algorithm, "-", size), size)
		}
	}
	put(j.newClient(t, keyChunkSize, "64"), "/small-chunks", 2*blockSize+1000)

	client, other := j.newClient(t), j.newClient(t, keyChecksumType, "CRC32")
	put(client, "/appended", 700)
	extend(client, "/appended", 2*blockSize)
	put(client, "/translated", 700)
	extend(other, "/translated", 5000)
	put(client, "/mixed", 700)
	extend(other, "/mixed", blockSize)
	put(client, "/short-block", 700)
	extend(client, "/short-block", blockSize+100, "NEW_BLOCK")
	put(client, "/truncated", 2*blockSize)
	must(t, client.expect("false", "truncate", "/truncated", fmt.Sprint(blockSize+700)))
	client.await(t, "isFileClosed", "/truncated")
	return paths
}
