package cli

import (
	"cmp"
	"fmt"
	"net/http"
	"net/url"

	"trivet/cluster"
	"trivet/transport/apijson"
)

type membersCmd struct {
	List           membersListCmd    `cmd:"" default:"withargs" help:"List the members, as the leader sees them."`
	Remove         membersRemoveCmd  `cmd:"" set:"timeout=1m" help:"Take a node out of the cluster for good."`
	TransferLeader transferLeaderCmd `cmd:"" set:"timeout=1m" help:"Pass leadership to another node."`
}

type membersListCmd struct {
	remote
}

func (c *membersListCmd) Run() error {
	var list apijson.MemberList
	if err := c.call(http.MethodGet, "/v1/members", nil, &list); err != nil {
		return err
	}
	return c.print(list, memberTable(list.Members)...)
}

func memberTable(members []cluster.Member) []string {
	lines := []string{"NODE\tROLE\tREACHABLE\tLAG\tRAFT\tHTTP\tVERSION\tRAFT ID"}
	for _, m := range members {
		role := choose(m.Leader, "leader", choose(m.Voter, "voter", "non-voter"))
		lag := choose(m.AppliedIndex > 0, fmt.Sprint(m.Lag), "-") // only the leader knows it
		lines = append(lines, fmt.Sprintf("%s\t%s\t%s\t%s\t%s\t%s\t%s\t%s", m.Name, role, choose(m.Reachable, "yes", "no"), lag,
			cmp.Or(m.RaftAddr, "-"), cmp.Or(m.HTTPAddr, "-"), cmp.Or(m.Version, "-"), m.RaftID))
	}
	return lines
}

type membersRemoveCmd struct {
	Node string `arg:"" help:"Name or Raft ID of the node."`
	remote
}

func (c *membersRemoveCmd) Run() error {
	return c.act(http.MethodDelete, "/v1/members/"+url.PathEscape(c.Node), nil,
		"Removed "+c.Node+". It can join again only with an empty data directory.")
}

type transferLeaderCmd struct {
	Node string `arg:"" optional:"" help:"Name or Raft ID of the next leader. The default is the voter that is furthest ahead."`
	remote
}

func (c *transferLeaderCmd) Run() error {
	var leader apijson.Leader
	if err := c.call(http.MethodPost, "/v1/leader", apijson.Leader{Name: c.Node}, &leader); err != nil {
		return err
	}
	return c.print(leader, "The leader is "+leader.Name+".")
}
