package service

import (
	"context"
	"errors"
	"maps"
	"slices"
	"strings"

	"google.golang.org/protobuf/proto"

	"herdfs/internal/config"
	"herdfs/internal/groups"
	"herdfs/internal/hdfspb"
	"herdfs/internal/security"
	"herdfs/namenode/internal/fault"
)

// A refresher puts one subject's settings in force at this namenode. If it fails, nothing has changed.
type refresher func(*Parts, context.Context, *config.Reader) error

// refreshers are by the keys that `dfsadmin -refresh` takes.
var refreshers = map[string]refresher{
	hdfspb.RefreshServiceACL: func(p *Parts, ctx context.Context, r *config.Reader) error {
		return p.authorizer.RefreshServices(ctx, r)
	},
	hdfspb.RefreshProxyUsers: func(p *Parts, ctx context.Context, r *config.Reader) error {
		return p.authorizer.RefreshProxies(ctx, r)
	},
	hdfspb.RefreshGroups: func(p *Parts, _ context.Context, r *config.Reader) error {
		settings := groups.Read(r)
		if r.Err() == nil {
			p.users.Regroup(settings)
		}
		return r.Err()
	},
	hdfspb.RefreshCallQueue: func(p *Parts, _ context.Context, r *config.Reader) error {
		options := p.settings.Admin.ReadQueue(r)
		if r.Err() == nil {
			p.queue.Configure(options)
		}
		return r.Err()
	},
}

// registerRefresh adds the protocols of dfsadmin's -refresh commands. Each namenode reads its own
// files, and dfsadmin calls them all.
func (p *Parts) registerRefresh(on func(name string) protocol) {
	users := on(hdfspb.RefreshUserMappingsProtocol)
	handle(p, on(hdfspb.RefreshPolicyProtocol), "refreshServiceAcl",
		refreshing[*hdfspb.RefreshServiceAclRequest](p, hdfspb.RefreshServiceACL, new(hdfspb.RefreshServiceAclResponse)))
	handle(p, users, "refreshUserToGroupsMappings",
		refreshing[*hdfspb.RefreshUserToGroupsMappingsRequest](p, hdfspb.RefreshGroups, new(hdfspb.RefreshUserToGroupsMappingsResponse)))
	handle(p, users, "refreshSuperUserGroupsConfiguration",
		refreshing[*hdfspb.RefreshSuperUserGroupsConfigurationRequest](p, hdfspb.RefreshProxyUsers, new(hdfspb.RefreshSuperUserGroupsConfigurationResponse)))
	handle(p, on(hdfspb.RefreshCallQueueProtocol), "refreshCallQueue",
		refreshing[*hdfspb.RefreshCallQueueRequest](p, hdfspb.RefreshCallQueue, new(hdfspb.RefreshCallQueueResponse)))
	handle(p, on(hdfspb.GenericRefreshProtocol), "refresh", p.refreshByKey)
}

// refreshing returns the handler of a method that refreshes one subject.
func refreshing[Req, Resp proto.Message](p *Parts, subject string, resp Resp) func(context.Context, caller, Req) (Resp, error) {
	return func(ctx context.Context, c caller, _ Req) (Resp, error) { return resp, p.refresh(ctx, c, subject) }
}

// refreshByKey reports a failure in its answer, since dfsadmin hides this method's exceptions.
func (p *Parts) refreshByKey(ctx context.Context, c caller, req *hdfspb.GenericRefreshRequest) (*hdfspb.GenericRefreshResponseCollection, error) {
	subject := req.GetIdentifier()
	var err error
	switch {
	case refreshers[subject] == nil:
		err = fault.InvalidRange.Errorf("Identifier '%s' does not exist. Valid options are: %s", subject, strings.Join(slices.Sorted(maps.Keys(refreshers)), ", "))
	case len(req.GetArgs()) > 0:
		err = fault.InvalidRange.Errorf("%s takes no arguments", subject)
	default:
		err = p.refresh(ctx, c, subject)
	}
	resp := &hdfspb.GenericRefreshResponse{SenderName: &subject, UserMessage: new("Success"), ExitStatus: new(int32(0))}
	if err != nil {
		resp.UserMessage, resp.ExitStatus = new(err.Error()), new(int32(-1))
	}
	return &hdfspb.GenericRefreshResponseCollection{Responses: []*hdfspb.GenericRefreshResponse{resp}}, nil
}

func (p *Parts) refresh(ctx context.Context, c caller, subject string) error {
	if err := p.refreshing.Take(ctx); err != nil { // or else an older reading of the files could be the last to take effect
		return err
	}
	defer p.refreshing.End()
	conf, err := p.settings.Admin.LoadConfig()
	if err == nil {
		// A lookup that is cut short must not leave a host out of the rules.
		err = refreshers[subject](p, context.WithoutCancel(ctx), conf.Reader())
	}
	log := p.log.WithField("subject", subject).WithField("user", c.user.Name)
	switch {
	case err == nil:
		log.Info("settings refreshed")
		return nil
	case errors.Is(err, security.ErrNoServiceACLs):
		return fault.Unauthorized.Errorf("%v Set %s, and restart the namenode.", err, security.KeyAuthorization)
	}
	log.WithError(err).Warn("cannot refresh settings; the old ones stay in force")
	return fault.Failed.Errorf("Nothing has changed, because of %v", err)
}
