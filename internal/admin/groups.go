package admin

import (
	"context"
	"fmt"
	"strings"

	"herdfs/internal/hdfspb"
	"herdfs/internal/logging"
)

// A Membership is a user's groups, the primary one first.
type Membership struct {
	User   string   `json:"user"`
	Groups []string `json:"groups"`
}

// Memberships are those of several users.
type Memberships []Membership

// Groups returns what a namenode knows of some users, or else of the caller.
func (c *Client) Groups(ctx context.Context, users []string) (all Memberships, _ error) {
	if len(users) == 0 {
		users = []string{c.credentials.User()}
	}
	for _, user := range users {
		resp := new(hdfspb.GetGroupsForUserResponse)
		if err := c.callIn(ctx, hdfspb.GetUserMappingsProtocol, "getGroupsForUser", &hdfspb.GetGroupsForUserRequest{User: &user}, resp); err != nil {
			return nil, fmt.Errorf("user %q: %w", user, err)
		}
		all = append(all, Membership{user, append([]string{}, resp.GetGroups()...)})
	}
	return all, nil
}

// String is what `hdfs groups` prints.
func (all Memberships) String() string {
	var lines strings.Builder
	for _, m := range all {
		lines.WriteString(logging.Escape(strings.Join(append([]string{m.User, ":"}, m.Groups...), " ")) + "\n")
	}
	return lines.String()
}
