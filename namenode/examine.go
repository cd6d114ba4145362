package namenode

import (
	"context"
	"errors"
	"fmt"
	"net"
	"slices"

	"herdfs/dal"
	"herdfs/internal/config"
	"herdfs/internal/doctor"
	"herdfs/internal/hdfspb"
	"herdfs/internal/security"
	"herdfs/internal/stores"
	"herdfs/namenode/internal/audit"
	"herdfs/ndbschema"
)

// Examine is for herdfs doctor. It checks what [Start] would need, and changes nothing.
func Examine(ctx context.Context, opts Options, e *doctor.Exam) {
	s, err := readSettings(opts, false)
	if !e.Read(err) {
		return
	}
	for _, key := range s.ignored {
		e.Warn(doctor.Settings, key+" is set, but has no effect", "remove it")
	}
	e.Policy(ctx, s.Callers)
	rules, _, err := s.Upkeep.ReadHostLists(ctx)
	e.Fail(doctor.Settings, err, "correct the list of datanodes, or the setting that names it")
	for _, rule := range rules {
		if !rule.Resolved() {
			e.Warn(doctor.Names, rule.Host+", in a list of datanodes, cannot be resolved", "correct the list, or DNS")
		}
	}

	credentials := e.Server(ctx, s.security, s.principal, s.loginHost)
	e.Name(ctx, s.loginHost, s.security.Kerberos)
	examineStore(ctx, s, e)
	if file := s.audit.File; file != "" && file != audit.Stderr {
		e.Appendable(keyAuditFile, file)
	}
	examinePorts(ctx, opts, s, credentials, e)
}

func examineStore(ctx context.Context, s settings, e *doctor.Exam) {
	const format = "run herdfs format; but if it once held a file system, check the setting and that its disk is mounted"
	env := &environment{settings: s, schema: ndbschema.Current()}
	if stores.Absent(s.store) {
		e.Fail(doctor.Store, env.storeIs(ErrNotFormatted), format)
		return
	}
	fix := "check that the database runs, and the address, user and password in " + keyStore
	if lock := stores.LockFile(s.store); lock != "" {
		if fix = "check " + keyStore + " and the directory's files"; !e.Dir(s.store) || e.Locked(lock) {
			return
		}
	}
	ctx, cancel := context.WithTimeout(ctx, doctor.Patience)
	defer cancel()
	store, err := stores.Open(ctx, s.store, ndbschema.Layouts(), stores.Options{Log: e.Log, Dial: e.Host.Dial, Zone: s.Zone, ReadOnly: true})
	var cluster *ndbschema.Cluster
	if errors.Is(err, dal.ErrNoTable) {
		err = env.storeIs(ErrNotFormatted)
	} else if err == nil {
		env.runner = dal.NewRunner(store, dal.Options{})
		if cluster, err = readCluster(ctx, env); err == nil {
			err = env.checkClaim(cluster)
		}
		env.runner.Close()
		err, fix = errors.Join(err, store.Close()), ""
	}
	switch {
	case errors.Is(err, ErrNotFormatted):
		fix = format
	case errors.Is(err, ndbschema.ErrTooOld):
		fix = "install a later release"
	case errors.Is(err, errNotUpgraded):
		e.Warn(doctor.Store, err.Error(), "back it up first, with the release that it has")
		return
	}
	if !e.Fail(doctor.Store, err, fix) {
		e.Pass(doctor.Store, "%s is formatted, with schema version %d, for the cluster %s", stores.Redact(s.store), ndbschema.Version, cluster.ClusterID)
	}
}

// examinePorts also calls the other namenodes, and this one in case it is running. Without
// credentials it only asks whether it is.
func examinePorts(ctx context.Context, opts Options, s settings, credentials *security.Client, e *doctor.Exam) {
	_, port, _ := net.SplitHostPort(s.rpcAddr)
	own, options := net.JoinHostPort(s.loginHost, port), credentials.Namenode(hdfspb.ClientProtocol)
	var answers []doctor.Answer
	if port != "0" {
		answers = slices.DeleteFunc(e.Ask(ctx, []string{own}, options), func(a doctor.Answer) bool { return !a.Reached() })
	}
	e.Port(ctx, "dfs.namenode.rpc-address", s.rpcAddr, len(answers) > 0)
	if s.serviceAddr != "" {
		e.Port(ctx, "dfs.namenode.servicerpc-address", s.serviceAddr, len(answers) > 0)
	}
	e.HTTP(ctx, s.web, s.security, s.principal, s.loginHost, len(answers) > 0)

	peers, err := readPeers(opts, s.nameservice)
	if err != nil {
		e.Warn(doctor.Settings, fmt.Sprint("clients cannot use these settings: ", err), "")
	}
	peers = slices.DeleteFunc(peers, func(addr string) bool { return addr == own })
	e.Hosts(ctx, peers, s.security.Kerberos)
	if credentials != nil {
		e.Namenodes(append(answers, e.Ask(ctx, peers, options)...), false)
	}
}

func readPeers(opts Options, nameservice string) ([]string, error) {
	conf, err := config.Load(opts.ConfDir, opts.Settings)
	if err != nil || nameservice == "" {
		return nil, err
	}
	return conf.Reader().ClientNamenodes(nameservice)
}
