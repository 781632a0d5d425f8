package main

import (
	"cmp"
	"errors"
	"fmt"
	"net/http"
	"net/url"
	"slices"

	"trivet/cluster"
	"trivet/transport/httpapi"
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
	var list httpapi.MemberList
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
	var leader httpapi.Leader
	if err := c.call(http.MethodPost, "/v1/leader", httpapi.Leader{Name: c.Node}, &leader); err != nil {
		return err
	}
	return c.print(leader, "The leader is "+leader.Name+".")
}

type verifyCmd struct {
	remote
}

func (c *verifyCmd) Run() error {
	var result cluster.Verification
	if err := c.call(http.MethodPost, "/v1/verify", nil, &result); err != nil {
		return err
	}
	lines, digests := []string{"NODE\tDIGEST"}, []string(nil)
	for _, replica := range result.Replicas {
		lines = append(lines, replica.Name+"\t"+cmp.Or(replica.Error, replica.Digest))
		if replica.Error == "" {
			digests = append(digests, replica.Digest)
		}
	}
	if result.Agreed {
		lines = append(lines, "", fmt.Sprintf("All replicas hold the same state at index %d.", result.Index))
	}
	switch err := c.print(result, lines...); {
	case err != nil || result.Agreed:
		return err
	case len(slices.Compact(digests)) > 1:
		return fmt.Errorf("the replicas differ at index %d", result.Index)
	default:
		return exitError{errors.New("not every replica gave its digest; those that did agree"), exitUnavailable}
	}
}
