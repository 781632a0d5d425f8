package cli

import (
	"net/http"
	"net/url"

	"trivet/transport/apijson"
)

type batchesCmd struct {
	List   batchesListCmd   `cmd:"" default:"withargs" help:"List batches."`
	Delete batchesDeleteCmd `cmd:"" help:"Delete a batch, with the callbacks that have not fired. Its jobs go on."`
}

type batchesListCmd struct {
	State string `env:"-" default:"all" enum:"all,unfinished,finished" help:"Which batches to show: all, unfinished or finished."`
	listing
}

func (c *batchesListCmd) Run() error {
	query := url.Values{}
	if c.State != "all" {
		query.Set("state", c.State)
	}
	const header = "BID\tTOTAL\tPENDING\tFAILED\tCOMPLETE\tSUCCESS\tEXPIRES\tDESCRIPTION"
	return list(&c.listing, "/v1/batches", query, header, func(b apijson.Batch) []any {
		return []any{b.ID, b.Total, b.Pending, b.Failed, b.Complete.State, b.Success.State, b.ExpiresAt, b.Description}
	})
}

type batchesDeleteCmd struct {
	BID string `arg:"" name:"bid" help:"The id of the batch."`
	remote
}

func (c *batchesDeleteCmd) Run() error {
	return c.act(http.MethodDelete, "/v1/batches/"+apijson.Ref(c.BID), nil, "Deleted the batch "+c.BID+".")
}
