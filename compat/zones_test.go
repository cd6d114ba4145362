//go:build compat

package compat_test

import (
	"errors"
	"fmt"
	"slices"
	"testing"
	"time"

	"herdfs/internal/clitest"
	"herdfs/internal/hdfspb"
	"herdfs/internal/stores"
)

// repairWatch is five of a namenode's looks at its queues of repairs.
const repairWatch = 15 * time.Second

// TestZonesKill ends every process of a zone, and later starts them again.
func TestZonesKill(t *testing.T) {
	s := startZoneStory(t)
	s.note("the zone is killed")
	s.kill(s.lost)
	s.doomed.kill()
	s.outlive()

	s.note("it starts again")
	s.restartStore(s.lost)
	s.startNamenode(s.lost)
	s.startDatanodes(s.lost)
	s.heal()
}

// TestZonesCut leaves a zone's processes running where no other zone can hear them.
func TestZonesCut(t *testing.T) {
	s := startZoneStory(t)
	probe := s.startProbe()
	s.note("the zone is cut off")
	s.network.Cut(s.lost.name)
	probe.wantRefusals()
	s.awaitArbitration(s.lost)
	s.outlive()
	probe.finish()

	s.note("the cut is mended")
	s.network.Mend(s.lost.name)
	s.restartStore(s.lost)
	// Its clients get the chance to harm what has been recovered.
	s.awaitWhole()
	s.steady.awaitProgress()
	s.doomed.kill()
	s.heal()
}

// A zoneStory is a busy cluster that is about to lose a zone.
type zoneStory struct {
	*zoneCluster
	start time.Time
	lost  *zone
	rest  []*zone
	// old were closed, and in each zone, before the workloads began.
	old []ackedFile
	// steady runs in the rest, and may see no error. doomed runs in the lost zone.
	steady, doomed *zoneWorkload
}

func startZoneStory(t *testing.T) *zoneStory {
	s := &zoneStory{start: time.Now(), zoneCluster: startZoneCluster(t)}
	s.lost, s.rest = s.zones[0], s.zones[1:]
	s.note("the cluster is up")
	for _, z := range s.zones {
		for _, client := range s.newClients(z) {
			for i, size := range []int{diskLimit, diskLimit + 1, 200_000} {
				path := fmt.Sprintf("/%v-old-%d", client, i)
				file := ackedFile{path: path, content: randomBytes(path, size)}
				must(t, file.put(client))
				s.old = append(s.old, file)
			}
		}
	}
	s.awaitSpread(s.old)
	s.wantLocalReads(s.old)
	s.steady, s.doomed = s.startWorkload(s.old, s.rest...), s.startWorkload(s.old, s.lost)
	s.wantPipelines(s.acked(jobLog), s.zones...)
	s.note("longest rounds while all is well: %s", s.steady.pauses())
	return s
}

func (s *zoneStory) note(format string, args ...any) {
	s.t.Helper()
	s.t.Logf("%6.1fs %s", time.Since(s.start).Seconds(), fmt.Sprintf(format, args...))
}

func (s *zoneStory) acked(jobs ...string) []ackedFile {
	return slices.Concat(s.steady.acked(jobs...), s.doomed.acked(jobs...))
}

// outlive checks the rest of the cluster while the zone is away.
func (s *zoneStory) outlive() {
	t := s.t
	t.Helper()
	s.steady.awaitProgress()
	s.note("longest rounds on losing it: %s", s.steady.pauses())
	s.wantPipelines(s.steady.acked(jobLog), s.rest...)
	for _, z := range s.rest {
		s.awaitReport(z, hdfspb.DatanodeReportType_DEAD, s.lost.datanodes)
	}
	s.note("its datanodes are dead")
	watched := time.After(repairWatch)

	namenode := s.pin(s.rest[0])
	clitest.Eventually(t, func() error {
		var errs []error
		for _, log := range s.doomed.acked(jobLog) {
			errs = append(errs, namenode.recoverLease(log.path))
		}
		return errors.Join(errs...)
	})
	s.note("its writers' logs are recovered")
	s.readAll(s.rest, slices.Concat(s.old, s.doomed.acked(jobLog, jobFiles), s.steady.acked(jobFiles)))

	s.awaitRepairOfAnother()
	<-watched
	for _, f := range large(s.old) {
		blocks, err := namenode.locate(f.path)
		must(t, errors.Join(err, s.checkHeld(f, blocks)))
	}
	s.note("its replicas have not been copied")
}

// awaitRepairOfAnother shows that repair goes on, for a block that has lost nothing to the zone.
func (s *zoneStory) awaitRepairOfAnother() {
	t := s.t
	t.Helper()
	z, file := s.rest[0], ackedFile{path: "/raised", content: randomBytes("/raised", diskLimit+1)}
	var client *javaClient
	s.on(z.clients, func() { client = z.java.newClient(t) })
	must(t, client.create(file.path, 1))
	must(t, client.finish(file.content))
	must(t, client.expect("true", "setReplication", file.path, "2"))
	namenode := s.pin(z)
	clitest.Eventually(t, func() error {
		blocks, err := namenode.locate(file.path)
		if err == nil && len(s.heldIn(file, blocks[0])) != 2 {
			err = fmt.Errorf("%s has not gained its second replica", file.path)
		}
		return err
	})
}

// heal checks the cluster once the zone is back, and the doomed clients are gone.
func (s *zoneStory) heal() {
	t := s.t
	t.Helper()
	s.awaitWhole()
	s.note("it serves again")
	s.steady.finish()
	s.note("longest rounds since: %s", s.steady.pauses())

	s.startJava(s.lost)
	files := slices.Concat(s.old, s.acked(jobLog, jobFiles))
	for _, client := range s.newClients(s.lost) {
		path := fmt.Sprintf("/%v-new", client)
		file := ackedFile{path: path, content: randomBytes(path, blockSize+1)}
		must(t, file.put(client))
		files = append(files, file)
	}
	s.awaitSpread(files)
	s.note("each block of %d large files has a replica in each zone", len(large(files)))
	s.readAll([]*zone{s.lost}, files)
	s.wantLocalReads(slices.Concat(s.old, s.acked(jobLog)))
	checkTables(t, openTables(t, s.store, stores.Options{Dial: s.lost.clients.Dial}))
	s.note("all %d files are as acknowledged", len(files))
}

// readAll shares the files among a client of each kind in each of the zones.
func (s *zoneStory) readAll(zones []*zone, files []ackedFile) {
	s.t.Helper()
	var clients []zoneClient
	for _, z := range zones {
		clients = append(clients, s.newClients(z)...)
	}
	for i, f := range files {
		must(s.t, f.check(clients[i%len(clients)]))
	}
}

// recoverLease fails until the file is closed.
func (p pinnedClient) recoverLease(path string) error {
	var resp hdfspb.RecoverLeaseResponse
	err := p.call("recoverLease", &hdfspb.RecoverLeaseRequest{Src: &path, ClientName: new("heir")}, &resp)
	if err == nil && !resp.GetResult() {
		err = fmt.Errorf("%s is still open", path)
	}
	return err
}
