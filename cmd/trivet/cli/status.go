package cli

import (
	"cmp"
	"fmt"
	"net/http"

	"trivet/cmd/trivet/exit"
	"trivet/transport/apijson"
)

type statusCmd struct {
	remote
}

// Run prints what the node knows even if it is not ready, and then says so in the exit code.
func (c *statusCmd) Run() error {
	var status apijson.Status
	if err := c.call(http.MethodGet, "/v1/status", nil, &status); err != nil {
		return err
	}
	lines := []string{
		fmt.Sprintf("node\t%s (%s)", status.Name, status.Role),
		"ready\t" + choose(status.Ready, "yes", "no"),
		"leader\t" + cmp.Or(status.Leader, "none"),
		"cluster\t" + cmp.Or(status.Cluster, "none yet"),
		fmt.Sprintf("log\tterm %d, committed %d, applied %d", status.Term, status.CommitIndex, status.AppliedIndex),
		fmt.Sprintf("last entry\tterm %d, index %d", status.LastLogTerm, status.LastLogIndex),
		fmt.Sprintf("version\t%s, feature level %d", status.Version, status.Level),
	}
	if status.OverBudget {
		lines = append(lines, "memory\tover budget: commands that add data are refused")
	}
	if status.ShortOfDisk {
		lines = append(lines, "disk\tshort of space: commands that add data are refused")
	}
	if backups := status.Backups; backups != nil {
		lines = append(lines, fmt.Sprintf("backups\tto %s; the latest: %s", cell(backups.To), cell(backups.LastAt)))
		if backups.Problem != "" {
			lines = append(lines, "\tfailing: "+cell(backups.Problem))
		}
	}
	if len(status.Members) > 0 {
		lines = append(append(lines, ""), memberTable(status.Members)...)
	}
	if err := c.print(status, lines...); err != nil || status.Ready {
		return err
	}
	return exit.With(exit.Unavailable, fmt.Errorf("%s is not ready", status.Name))
}
