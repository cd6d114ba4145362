//go:build compat

package compat_test

import (
	"fmt"
	"slices"
	"testing"

	"herdfs/internal/clitest"
	"herdfs/internal/hdfspb"
)

// TestMixedPipelines has datanodes of both kinds write, append and recover together.
func TestMixedPipelines(t *testing.T) {
	eachNamenodes(t, func(t *testing.T, c *mixedCluster) {
		r := c.startRecoveryRig(t, recoveryNodes-2, 2)
		r.testBothOrders(t)
		// The suite "datanode" does these under Apache's namenode.
		if !c.apache {
			r.testPipelines(t)
			r.testBlockRecovery(t)
		}
	})
}

// testBothOrders repeats each story until each kind of datanode has called the other
// in it, since the namenode decides who calls whom.
func (r *recoveryRig) testBothOrders(t *testing.T) {
	type story func(*flushedFile) (caller *trappedNode, called []*trappedNode)
	firstTwo := func(f *flushedFile, stage hdfspb.OpWriteBlock_BlockConstructionStage) (*trappedNode, []*trappedNode) {
		return f.hearers(at(stage, 0))[0], f.hearers(at(stage, 1))[:1]
	}
	setUp := func(stage hdfspb.OpWriteBlock_BlockConstructionStage, phase int, traps ...trap) story {
		return func(f *flushedFile) (*trappedNode, []*trappedNode) {
			f.live(phase, traps...)
			return firstTwo(f, stage)
		}
	}
	for name, story := range map[string]story{
		"write": setUp(hdfspb.OpWriteBlock_PIPELINE_SETUP_CREATE, creating),
		"append": func(f *flushedFile) (*trappedNode, []*trappedNode) {
			// Apache's namenode puts first the replica that was reported first. Of those
			// that are written together, that is always one of HerdFS's.
			must(f.t, f.writer.create(f.path, 1))
			f.add(700, "close")
			must(f.t, f.writer.expect("true", "setReplication", f.path, fmt.Sprint(pipelineSize)))
			clitest.Eventually(f.t, func() error { return f.checkReplicas(pipelineSize) })
			f.reopen()
			f.add(200_000, "hflush")
			f.add(1, "close")
			return firstTwo(f, hdfspb.OpWriteBlock_PIPELINE_SETUP_APPEND)
		},
		"repair": setUp(hdfspb.OpWriteBlock_PIPELINE_SETUP_STREAMING_RECOVERY, streaming, trap{message: at(dataPacket, 2)}),
		"transfer": func(f *flushedFile) (*trappedNode, []*trappedNode) {
			f.live(streaming, trap{message: at(dataPacket, 1)})
			return f.hearers(transferBlock)[0], f.hearers(hdfspb.OpWriteBlock_TRANSFER_RBW.String())
		},
		"recovery": func(f *flushedFile) (*trappedNode, []*trappedNode) {
			f.abandon()
			holders := f.holders()
			f.recoverLease()
			return f.primary(holders), f.hearers(updateRecovery)
		},
		"truncate": func(f *flushedFile) (*trappedNode, []*trappedNode) {
			f.complete()
			holders := f.holders()
			f.truncate()
			return f.primary(holders), f.hearers(updateRecovery)
		},
	} {
		calledTheOther := map[string]bool{}
		for round := 0; len(calledTheOther) < 2; round++ {
			if round == 100 {
				t.Fatalf("%s: only %v called the other kind of datanode", name, calledTheOther)
			}
			passed := r.scenario(t, "mixed/"+name, pipelineSize, func(f *flushedFile) {
				caller, called := story(f)
				if slices.ContainsFunc(called, func(n *trappedNode) bool { return n.kind() != caller.kind() }) {
					calledTheOther[caller.kind()] = true
				}
			})
			if !passed {
				break
			}
		}
	}
}
