package cli

import (
	"fmt"
	"net/http"
	"slices"
	"strings"

	"trivet/transport/apijson"
)

type oneLock struct {
	Key string `arg:"" help:"The lock's key."`
	remote
}

func (c *oneLock) path() string { return "/v1/locks/" + apijson.Ref(c.Key) }

type locksShowCmd struct{ oneLock }

func (c *locksShowCmd) Run() error {
	var lock apijson.Lock
	if err := c.call(http.MethodGet, c.path(), nil, &lock); err != nil {
		return err
	}
	lines := []string{"STATE\tMODE\tFENCE\tLEASE LEFT\tADDRESS\tNODE\tJID\tWORKER"}
	for _, claim := range slices.Concat(lock.Holders, lock.Waiters) {
		state, fence, left := "waits", "-", "-"
		if claim.RemainingMS != nil {
			state, fence, left = "holds", cell(claim.Fence), cell(roughly(*claim.RemainingMS))
		}
		lines = append(lines, strings.Join([]string{state, claim.Mode, fence, left, cell(claim.Address), cell(claim.Node), cell(claim.JID), cell(claim.WID)}, "\t"))
	}
	return c.print(lock, lines...)
}

type locksReleaseCmd struct {
	Fence *uint64 `env:"-" placeholder:"N" help:"End only the grant with this fence, and so spare a later holder."`
	oneLock
}

func (c *locksReleaseCmd) Run() error {
	var released apijson.Changed
	if err := c.call(http.MethodPost, c.path()+"/revoke", map[string]*uint64{"fence": c.Fence}, &released); err != nil {
		return err
	}
	return c.print(released, fmt.Sprintf("Released %d. A holder learns of it only when it next renews.", released.Count))
}
