//go:build compat

package compat_test

import (
	"bufio"
	"cmp"
	"encoding/json"
	"flag"
	"net"
	"os"
	"path/filepath"
	"testing"

	"herdfs/internal/clitest"
	"herdfs/internal/hadooptest"
	"herdfs/internal/sequence"
)

const (
	fullSequence = 20_000
	// smallFilesShare is how many times shorter the sequences about small files are.
	smallFilesShare = 5
)

var differentialSpec = clusterSpec{settings: sequence.Settings()}

var (
	firstSeed      = flag.Uint64("seed", 1, "the seed of the differential suite's first sequence")
	sequenceCount  = flag.Int("sequences", 1, "how many sequences the differential suite runs, with consecutive seeds")
	sequenceLength = flag.Int("calls", fullSequence, "how many random calls each sequence of the differential suite has")
	recordFile     = flag.String("record", "", "a file in which the differential suite keeps Apache's answers, or finds them if it exists")
)

// TestDifferential records what Apache HDFS answers to random calls, and expects the
// same of HerdFS.
func TestDifferential(t *testing.T) {
	sequences := recordOnApache(t, sequence.Everything, *sequenceLength)
	if untried := tallyOf(t, sequences).Untried(); len(untried) > 0 && *sequenceCount**sequenceLength >= fullSequence {
		t.Errorf("these calls did not both succeed and fail: %v", untried)
	}
	differentialSpec.each(t, func(t *testing.T, c cluster) { replay(t, sequences, c.startSequenceClient(t)) })
}

// TestDifferentialOfSmallFiles is the same, with calls that mostly meet files in the store.
func TestDifferentialOfSmallFiles(t *testing.T) {
	sequences := recordOnApache(t, sequence.SmallFiles, *sequenceLength/smallFilesShare)
	tallyOf(t, sequences)
	differentialSpec.each(t, func(t *testing.T, c cluster) {
		do := c.startSequenceClient(t)
		if !*onApache {
			census := newCensus(t, c)
			do = census.watch(do)
			defer census.check(*sequenceCount**sequenceLength >= fullSequence)
		}
		replay(t, sequences, do)
	})
}

func replay(t *testing.T, sequences []sequence.Sequence, do sequence.Client) {
	for _, s := range sequences {
		if err := sequence.Replay(s, do); err != nil {
			t.Error(err)
		}
	}
}

// recordOnApache returns sequences of so many calls, from the flag's file if that exists.
func recordOnApache(t *testing.T, mix sequence.Mix, calls int) (sequences []sequence.Sequence) {
	file := cmp.Or(*recordFile, filepath.Join(t.TempDir(), "record"))
	if mix == sequence.SmallFiles {
		file += ".small"
	}
	if _, err := os.Stat(file); err != nil {
		t.Run("Apache", func(t *testing.T) { differentialSpec.startApache(t).recordSequences(t, file, mix, calls) })
	}
	text, err := os.ReadFile(file)
	must(t, err)
	must(t, json.Unmarshal(text, &sequences))
	if first := sequences[0]; first.Seed != *firstSeed || first.Length != calls || len(sequences) != *sequenceCount {
		t.Fatalf("%s was recorded with -seed %d and -sequences %d, each of %d calls", file, first.Seed, len(sequences), first.Length)
	}
	return sequences
}

func (c cluster) recordSequences(t *testing.T, file string, mix sequence.Mix, calls int) {
	do, superuser := c.startSequenceClient(t), connect(t, c.addr)
	var sequences []sequence.Sequence
	for i := range uint64(*sequenceCount) {
		s, err := sequence.Record(mix, *firstSeed+i, calls, do, superuser)
		must(t, err)
		sequences = append(sequences, s)
	}
	text, err := json.MarshalIndent(sequences, "", "\t")
	must(t, err)
	must(t, os.WriteFile(file, text, 0o644))
}

// tallyOf also makes sure that agreeing with the sequences would mean something.
func tallyOf(t *testing.T, sequences []sequence.Sequence) sequence.Tally {
	tally := sequence.Tally{}
	for _, s := range sequences {
		tally.Add(s.Tally)
	}
	total := tally.Total()
	t.Logf("%d calls succeeded and %d failed: %v", total.Succeeded, total.Failed, tally)
	if total.Succeeded <= total.Failed {
		t.Error("most calls failed")
	}
	return tally
}

func (c cluster) startSequenceClient(t *testing.T) sequence.Client {
	t.Helper()
	cmd, err := hadooptest.Java(t.Context(), "hadoop", c.confDir, "-XX:TieredStopAtLevel=1", "-XX:+UseSerialGC", javaSource("Differential"))
	must(t, err)
	conn, err := net.Dial("tcp", clitest.Start(t, isolated(cmd)).Ready())
	must(t, err)
	t.Cleanup(func() { must(t, conn.Close()) })
	client := &javaClient{conn, bufio.NewReader(conn)}
	return func(call sequence.Call) sequence.Answer {
		answer, err := client.do(call.Words()...)
		must(t, err)
		return sequence.Answer(answer)
	}
}
