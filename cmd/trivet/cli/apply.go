package cli

import (
	"fmt"
	"maps"
	"net/http"
	"slices"

	"trivet/cmd/trivet/cli/cronfile"
	"trivet/cmd/trivet/exit"
	"trivet/transport/apijson"
)

type applyCmd struct {
	Files  []string `arg:"" name:"file" help:"TOML with [[cron]] and [throttles] tables, as Faktory has them, and [queues.NAME] tables of policies."`
	DryRun bool     `env:"-" help:"Check the files and show what would change."`
	Prune  bool     `env:"-" help:"Also remove every cron entry, throttle and policy that the files lack."`
	remote
}

func (c *applyCmd) Run() error {
	files, err := cronfile.Read(c.Files...)
	if err != nil {
		return exit.With(exit.Usage, err)
	}
	if err := c.findRules(files.RulePlaces); err != nil {
		return err
	}
	for _, entry := range files.Cron {
		warnOfSchedule(entry)
	}
	files.DryRun, files.Prune = c.DryRun, c.Prune
	var applied apijson.Applied
	if err := c.call(http.MethodPost, "/v1/apply", files.Configuration, &applied); err != nil {
		return err
	}
	lines := []string{"KIND\tNAME\tACTION"}
	for _, change := range applied.Changes {
		lines = append(lines, fmt.Sprintf("%s\t%s\t%s", change.Kind, change.Name, change.Action))
	}
	if c.DryRun {
		lines = append(lines, "", "This was a dry run. Nothing has changed.")
	}
	return c.print(applied, lines...)
}

// findRules reports a missing rule with its line, which the cluster's own refusal could not.
func (c *applyCmd) findRules(places map[string]string) error {
	for _, id := range slices.Sorted(maps.Keys(places)) {
		err := c.call(http.MethodGet, "/v1/rules/"+apijson.Ref(id), nil, nil)
		if isNotFound(err) {
			return fmt.Errorf("%s: rule: %q: %w", places[id], id, err)
		}
		if err != nil {
			return err
		}
	}
	return nil
}
