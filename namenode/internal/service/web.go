package service

import (
	"context"

	"herdfs/hadooprpc"
)

// CheckProxy refuses a call whose real user may not act for its user.
func (p *Parts) CheckProxy(ctx context.Context, call *hadooprpc.Call) error {
	return p.authorizer.CheckProxy(ctx, call)
}

// GroupsOf returns a user's groups.
func (p *Parts) GroupsOf(ctx context.Context, user string) []string {
	return p.users.GroupsOf(ctx, user)
}
