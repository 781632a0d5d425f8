package cli

import (
	"fmt"
	"net/http"
	"net/url"

	"trivet/cmd/trivet/exit"
	"trivet/transport/apijson"
)

type keysCmd struct {
	List   keysListCmd   `cmd:"" default:"withargs" help:"List the keys."`
	Delete keysDeleteCmd `cmd:"" help:"Delete a key, those with a prefix, or all."`
}

type (
	keysListCmd   struct{ named }
	keysDeleteCmd struct{ deletion }
)

func (c *keysListCmd) Run() error {
	return list(&c.listing, "/v1/keys", c.query(), "KEY\tVALUE\tEXPIRES IN", func(key apijson.Key) []any {
		return []any{key.Key, key.Value.Text, unlessZero(roughly(key.TTLMS))}
	})
}

func (c *keysDeleteCmd) Run() error { return c.run("/v1/keys") }

type countersCmd struct {
	List   countersListCmd   `cmd:"" default:"withargs" help:"List the counters."`
	Delete countersDeleteCmd `cmd:"" help:"Delete a counter, those with a prefix, or all."`
}

type (
	countersListCmd   struct{ named }
	countersDeleteCmd struct{ deletion }
)

func (c *countersListCmd) Run() error {
	return list(&c.listing, "/v1/counters", c.query(), "KEY\tVALUE", func(counter apijson.Counter) []any {
		return []any{counter.Key, counter.Value}
	})
}

func (c *countersDeleteCmd) Run() error { return c.run("/v1/counters") }

type listsCmd struct {
	List   listsListCmd   `cmd:"" default:"withargs" help:"List the lists."`
	Delete listsDeleteCmd `cmd:"" help:"Delete a list, those with a prefix, or all."`
}

type (
	listsListCmd   struct{ named }
	listsDeleteCmd struct{ deletion }
)

func (c *listsListCmd) Run() error {
	return list(&c.listing, "/v1/lists", c.query(), "KEY\tLENGTH\tBLOCKED POPS", func(list apijson.List) []any {
		return []any{list.Key, list.Length, list.Waiters}
	})
}

func (c *listsDeleteCmd) Run() error { return c.run("/v1/lists") }

// deletion names what to delete in exactly one of three ways, so that an empty one cannot mean all.
type deletion struct {
	Name   string `arg:"" optional:"" help:"The one to delete."`
	Prefix string `env:"-" placeholder:"TEXT" help:"Delete all whose names start with this."`
	All    bool   `env:"-" help:"Delete all."`
	DryRun bool   `env:"-" help:"With --prefix or --all, only say how many that would be."`
	remote
}

func (d *deletion) run(path string) error {
	deleted := apijson.Changed{Count: 1}
	trial := choose(d.DryRun, "&dry_run=true", "")
	var err error
	switch {
	case d.DryRun && d.Name != "":
		return exit.Usagef("--dry-run goes with --prefix or --all")
	case d.Name != "" && d.Prefix == "" && !d.All:
		err = d.call(http.MethodDelete, path+"/"+apijson.Ref(d.Name), nil, nil)
	case d.Name == "" && d.Prefix != "" && !d.All:
		err = d.call(http.MethodDelete, path+"?prefix="+url.QueryEscape(d.Prefix)+trial, nil, &deleted)
	case d.Name == "" && d.Prefix == "" && d.All:
		err = d.call(http.MethodDelete, path+"?all=true"+trial, nil, &deleted)
	default:
		return exit.Usagef("give a name, --prefix or --all")
	}
	if err != nil {
		return err
	}
	return d.print(deleted, fmt.Sprintf("%s %d.", choose(d.DryRun, "Would delete", "Deleted"), deleted.Count))
}
