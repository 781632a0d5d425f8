package cli

import (
	"net/url"

	"trivet/transport/apijson"
)

type auditCmd struct {
	Text   string `arg:"" optional:"" help:"Show only the records that hold this."`
	Actor  string `env:"-" placeholder:"NAME" help:"Show only this actor's."`
	Action string `env:"-" placeholder:"TEXT" help:"Show only the actions that hold this."`
	listing
}

func (c *auditCmd) Run() error {
	query := url.Values{"q": {c.Text}, "actor": {c.Actor}, "action": {c.Action}}
	return list(&c.listing, "/v1/audit", query, "AT\tACTOR\tADDRESS\tACTION\tTARGET", func(r apijson.AuditRecord) []any {
		return []any{r.At, r.Actor, r.Address, r.Action, r.Target}
	})
}
