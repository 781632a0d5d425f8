package cli

import (
	"cmp"
	"errors"
	"fmt"
	"net/http"
	"slices"

	"trivet/cluster"
	"trivet/cmd/trivet/exit"
)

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
		return exit.With(exit.Unavailable, errors.New("not every replica gave its digest; those that did agree"))
	}
}
