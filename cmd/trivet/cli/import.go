package cli

import (
	"context"
	"fmt"
	"net/http"
	"os"
	"os/signal"
	"syscall"
	"time"

	"github.com/redis/go-redis/v9/logging"

	"trivet/cmd/trivet/cli/importer"
	"trivet/cmd/trivet/exit"
	"trivet/transport/apijson"
)

type importCmd struct {
	Faktory importFaktoryCmd `cmd:"" help:"Copy a Faktory's queues and its scheduled, retry, dead and working sets."`
	Ztick   importZtickCmd   `cmd:"" help:"Copy a ztick's rules and future schedules."`
	Forget  importForgetCmd  `cmd:"" help:"Free the memory that lets an import be repeated without duplicates."`
}

type importFlags struct {
	DryRun bool `env:"-" help:"Have the cluster check every record, and store none."`
	remote
}

type importFaktoryCmd struct {
	Source string `arg:"" help:"Faktory's data directory, its faktory.rdb or redis.sock, or a redis:// URL. Reading the file needs redis-server."`
	importFlags
}

func (c *importFaktoryCmd) Run() error {
	logging.Disable() // the client would print each error that it also returns
	return c.run(func(ctx context.Context, to importer.Target) (importer.Report, error) {
		return importer.Faktory(ctx, c.Source, to)
	})
}

type importZtickCmd struct {
	Logfile  string `arg:"" help:"ztick's logfile."`
	WorkDir  string `env:"-" placeholder:"DIR" help:"ztick's working directory, where logfile.compressed lies, if not the logfile's."`
	RunSince string `env:"-" xor:"past" placeholder:"TIME" help:"Also run the schedules that fell due from this time on, such as when ztick was stopped."`
	RunPast  bool   `env:"-" xor:"past" help:"Also run all past schedules, though ztick may have run them."`
	importFlags
}

func (c *importZtickCmd) Run() error {
	source := importer.ZtickSource{Logfile: c.Logfile, WorkDir: c.WorkDir}
	if !c.RunPast {
		source.Since = time.Now()
	}
	if c.RunSince != "" {
		since, err := moment("--run-since", c.RunSince)
		if err != nil {
			return err
		}
		if since.After(time.Now()) {
			return exit.Usagef("--run-since takes a past time, not %s; write -2h for two hours ago", since.Format(time.RFC3339))
		}
		fmt.Fprintln(os.Stderr, "trivet: --run-since is", since.Format(time.RFC3339Nano))
		source.Since = since
	}
	return c.run(func(ctx context.Context, to importer.Target) (importer.Report, error) {
		return importer.Ztick(ctx, source, to)
	})
}

// run prints what was done even if the import stopped short.
func (f *importFlags) run(copyAll func(context.Context, importer.Target) (importer.Report, error)) error {
	client, err := f.client()
	if err != nil {
		return err
	}
	ctx, restoreSignals := signal.NotifyContext(context.Background(), syscall.SIGINT, syscall.SIGTERM)
	defer restoreSignals()
	context.AfterFunc(ctx, restoreSignals)
	var shown time.Time
	report, err := copyAll(ctx, importer.Target{Client: client, DryRun: f.DryRun, Progress: func(kind string, done, total int) {
		if done == total || time.Since(shown) >= time.Second {
			shown = time.Now()
			fmt.Fprintf(os.Stderr, "%s: %d of %d\n", kindInWords(kind), done, total)
		}
	}})
	if len(report.Tallies) == 0 {
		return err
	}
	switch printed := f.print(report, importTable(report)...); {
	case err != nil:
		return fmt.Errorf("%w; the import stopped short, and is safe to run again", err)
	case len(report.Refused) > 0:
		return fmt.Errorf("%d records were refused; the import is safe to run again", len(report.Refused))
	default:
		return printed
	}
}

// kindInWords names a kind of record. Only an import from ztick has the kind "jobs", which --json keeps.
func kindInWords(kind string) string { return choose(kind == "jobs", "schedules", kind) }

func importTable(report importer.Report) []string {
	lines := []string{"KIND\tFOUND\t" + choose(report.DryRun, "TO TAKE", "TAKEN") + "\tTAKEN BEFORE\tREFUSED"}
	for _, t := range report.Tallies {
		lines = append(lines, fmt.Sprintf("%s\t%d\t%d\t%d\t%d", kindInWords(t.Kind), t.Found, t.Taken, t.Repeated, t.Refused))
	}
	for _, refused := range report.Refused {
		lines = append(lines, fmt.Sprintf("Refused %s: %s", refused.Record, refused.Reason))
	}
	lines = append(lines, report.Notes...)
	if report.DryRun {
		lines = append(lines, "This was a dry run: nothing was stored.")
	}
	return lines
}

type importForgetCmd struct {
	System string `arg:"" enum:"faktory,ztick" help:"faktory or ztick. Importing the same data afterwards makes duplicates."`
	remote
}

func (c *importForgetCmd) Run() error {
	var forgotten apijson.Changed
	if err := c.call(http.MethodDelete, choose(c.System == "faktory", importer.FaktoryPath, importer.ZtickPath), nil, &forgotten); err != nil {
		return err
	}
	return c.print(forgotten, fmt.Sprintf("Forgot that %d records were imported. The records stay.", forgotten.Count))
}
