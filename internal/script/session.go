package script

import (
	"cmp"
	"crypto/sha256"
	"maps"
	"testing"

	"google.golang.org/protobuf/proto"

	"herdfs/hadooprpc"
	"herdfs/internal/config"
	"herdfs/internal/hdfspb"
)

// A Session is a script's connections, and the names that it has given to things.
// It plays the datanodes too. It is for one goroutine.
type Session struct {
	// KeepOrder has answers give a block's datanodes as the namenode did, and not sorted.
	KeepOrder bool
	// LogIn, if set, gives each connection its credentials.
	LogIn func(*hadooprpc.ClientOptions)

	t       testing.TB
	addr    string
	clients map[connection]*hadooprpc.Client

	fileIDs   map[string]uint64 // by the path at creation
	blocks    map[string]*hdfspb.ExtendedBlock
	stamps    map[string]stamps
	datanodes map[string]*hdfspb.DatanodeRegistration
	ids       map[string]string
	kept      map[string]*hdfspb.KeptId // by path
	pool      string
}

// NewSession returns a session with the namenode at addr, which ends with t.
func NewSession(t testing.TB, addr string) *Session {
	s := &Session{
		t: t, fileIDs: map[string]uint64{}, stamps: map[string]stamps{}, ids: map[string]string{}, kept: map[string]*hdfspb.KeptId{},
		blocks: map[string]*hdfspb.ExtendedBlock{}, datanodes: map[string]*hdfspb.DatanodeRegistration{},
	}
	s.Connect(addr)
	t.Cleanup(func() { s.Connect("") })
	return s
}

// Fork returns a session, for another goroutine, that starts with the same names.
func (s *Session) Fork() *Session {
	fork := NewSession(s.t, s.addr)
	fork.fileIDs, fork.blocks, fork.datanodes, fork.pool = maps.Clone(s.fileIDs), maps.Clone(s.blocks), maps.Clone(s.datanodes), s.pool
	fork.stamps, fork.ids, fork.kept, fork.LogIn = maps.Clone(s.stamps), maps.Clone(s.ids), maps.Clone(s.kept), s.LogIn
	return fork
}

// Connect turns the session to another namenode. It keeps its names.
func (s *Session) Connect(addr string) {
	for _, client := range s.clients {
		client.Close()
	}
	s.addr, s.clients = addr, map[connection]*hadooprpc.Client{}
}

type connection struct{ user, proxy, protocol, zone, routing string }

// call sends a call as the command's user, and under the identity that its name stands
// for, if it has one.
func (s *Session) call(c command, protocol, method string, req, resp proto.Message) error {
	name := c.options["call"]
	to := connection{cmp.Or(c.options["as"], config.UserName()), c.options["proxy"], protocol, c.options["zone"], c.options["routing"]}
	if s.clients[to] == nil {
		options := hadooprpc.ClientOptions{
			User: to.user, RealUser: to.proxy, Protocol: protocol,
			Attributes: map[string]string{hdfspb.AttributeZone: to.zone, hdfspb.AttributeRouting: to.routing},
		}
		if s.LogIn != nil {
			s.LogIn(&options)
		}
		client, err := hadooprpc.Dial(s.t.Context(), s.addr, options)
		if err != nil {
			return err
		}
		s.clients[to] = client
	}
	if name == "" {
		return s.clients[to].Call(s.t.Context(), method, req, resp)
	}
	sum := sha256.Sum256([]byte(name))
	identity := hadooprpc.Identity{ClientID: [16]byte(sum[:]), ID: int32(sum[16]) + int32(c.number("later", 0))}
	return s.clients[to].CallAs(s.t.Context(), identity, method, req, resp)
}

// ask calls ClientProtocol as the command's user.
func (s *Session) ask(c command, method string, req, resp proto.Message) error {
	return s.call(c, hdfspb.ClientProtocol, method, req, resp)
}

// empty puts the namespace back as it was formatted, and leaves the datanodes too full to
// be chosen.
func (s *Session) empty() {
	for {
		resp := new(hdfspb.GetListingResponse)
		req := &hdfspb.GetListingRequest{Src: new("/"), StartAfter: []byte{}, NeedLocation: new(false)}
		if err := s.ask(command{}, "getListing", req, resp); err != nil {
			s.t.Fatal(err)
		}
		entries := resp.GetDirList().GetPartialListing()
		if len(entries) == 0 {
			break
		}
		for _, entry := range entries {
			if got, err := remove(s, command{args: []string{"/" + string(entry.GetPath())}, options: map[string]string{"recursive": "true"}}); got != "true" {
				s.t.Fatalf("deleting /%s: %s, %v", entry.GetPath(), got, err)
			}
		}
	}
	s.Run("chmod / mode=755")
	for node := range s.datanodes {
		s.Run("heartbeat " + node + " free=0 orders=false")
	}
}

var commands = map[string]func(*Session, command) (string, error){
	"stat": stat, "times": times, "ls": list, "summary": summary, "access": checkAccess,
	"mkdirs": mkdirs, "rename": rename, "rename2": rename2, "delete": remove,
	"chmod": chmod, "chown": chown, "settimes": setTimes, "setrep": setReplication,
	"acl": getACL, "setacl": setACL, "modifyacl": modifyACL, "rmacl": removeACL,
	"xattrs": getXAttrs, "setxattr": setXAttr, "rmxattr": removeXAttr,
	"symlink": symlink, "readlink": readLink, "lstat": statLink, "id": nameID,
	"setquota": setQuota, "usage": usage, "safemode": safeMode,
	"policy": getPolicy, "setpolicy": setPolicy, "describepolicy": describePolicy,
	"create": create, "touch": touch, "addblock": addBlock, "abandon": abandon, "fsync": fsync,
	"newstamp": newStamp, "complete": complete, "closed": isClosed, "renew": renew,
	"locations": locations, "located": locatedStatus, "badblock": badBlock, "giveup": giveUp,
	"write": writeFile, "append": appendTo, "truncate": truncate, "concat": concat,
	"moredatanodes": moreDatanodes, "pipeline": updatePipeline,
	"recover": recoverLease, "recoveries": awaitRecoveries, "recovered": recovered,
	"ask": askAny, "groups": groups, "lsmany": listMany,
	"openfiles": openFiles, "corrupt": corruptFiles, "datanodes": datanodeReport, "bandwidth": bandwidth,
	"fullness": fullness, "sample": sample, "getblocks": getBlocks, "moved": moved,
	"kept": listKept, "restore": restore, "purge": purge,
	"register": register, "heartbeat": heartbeat, "role": role,
	"report": report, "fullreport": fullReport, "sync": syncReports,
}
