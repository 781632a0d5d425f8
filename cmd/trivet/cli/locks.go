package cli

import (
	"trivet/transport/apijson"
)

type locksCmd struct {
	List    locksListCmd    `cmd:"" default:"withargs" help:"List the locks, semaphores and elections that have a holder."`
	Show    locksShowCmd    `cmd:"" help:"Show who holds a key, and who waits for it."`
	Release locksReleaseCmd `cmd:"" help:"Take a key from its holders, with no token."`
}

type locksListCmd struct{ named }

func (c *locksListCmd) Run() error {
	return list(&c.listing, "/v1/locks", c.query(), "KEY\tKIND\tHOLDERS\tWAITERS\tFENCE\tLEASE LEFT\tADDRESS\tNODE\tJID\tWORKER", func(l apijson.Lock) []any {
		row := []any{l.Key, l.Kind, l.HolderCount, l.WaiterCount}
		if len(l.Holders) > 0 && l.Holders[0].RemainingMS != nil {
			first := l.Holders[0]
			row = append(row, first.Fence, roughly(*first.RemainingMS), first.Address, first.Node, first.JID, first.WID)
		}
		return row
	})
}
