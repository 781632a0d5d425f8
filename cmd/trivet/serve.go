package main

import (
	"fmt"
	"io"
	"log/slog"
	"os"
	"time"

	"github.com/alecthomas/kong"

	"trivet/cmd/trivet/settings"
)

// serveSettings is every setting of a node.
type serveSettings struct {
	Config    string           `placeholder:"FILE" help:"TOML file of settings. Flags and variables beat it."`
	Cluster   clusterSettings  `embed:""`
	Addrs     addressSettings  `embed:"" group:"Addresses"`
	Clients   clientSettings   `embed:"" group:"Client connections"`
	Protocols protocolSettings `embed:""`
	Stop      stopSettings     `embed:"" group:"Stopping"`
	Log       logSettings      `embed:"" group:"Logs"`
}

type stopSettings struct {
	DrainDelay   time.Duration `default:"0s" help:"How long a stopping node keeps serving while unready, so that a load balancer notices."`
	DrainTimeout time.Duration `default:"10s" help:"How long a stopping node then waits for commands in progress."`
}

type logSettings struct {
	LogLevel  string `default:"info" enum:"debug,info,warn,error" help:"Least level that is logged: debug, info, warn or error."`
	LogFormat string `default:"text" enum:"text,json" help:"Form of the log on standard error: text or json."`
}

func (s *logSettings) logger() *slog.Logger {
	var level slog.Level
	_ = level.UnmarshalText([]byte(s.LogLevel)) // the enum admits only slog's names
	options := &slog.HandlerOptions{Level: level}
	if s.LogFormat == "json" {
		return slog.New(slog.NewJSONHandler(os.Stderr, options))
	}
	return slog.New(slog.NewTextHandler(os.Stderr, options))
}

type serveCmd struct {
	Settings   serveSettings `embed:""`
	Supervised bool          `hidden:"" env:"-" help:"Stop when standard input ends, and so never outlive the parent."`
}

func (*serveCmd) BeforeResolve(ctx *kong.Context) error { return settings.UseFile(ctx) }

func (c *serveCmd) Run(ctx *kong.Context) error {
	p, err := prepare(ctx, &c.Settings)
	if err != nil {
		return err
	}
	settings.UnsetSecrets(ctx.Flags())
	parentGone := make(chan struct{})
	if c.Supervised {
		go func() {
			_, _ = io.Copy(io.Discard, os.Stdin) // an error is an end too
			close(parentGone)
		}()
	}
	return p.run(parentGone)
}

// prepare checks the settings and reads the files that they name. It opens no port and writes nothing.
func prepare(ctx *kong.Context, s *serveSettings) (*process, error) {
	if err := refuseNegative(ctx.Flags()); err != nil {
		return nil, exitError{err, exitUsage}
	}
	p := &process{settings: s, logger: s.Log.logger()}
	if err := p.load(); err != nil {
		return nil, exitError{err, exitUsage}
	}
	return p, nil
}

// refuseNegative holds for every number and duration, since no setting has a use for a sign.
func refuseNegative(flags []*kong.Flag) error {
	for _, flag := range flags {
		if flag.Target.CanInt() && flag.Target.Int() < 0 {
			return fmt.Errorf("--%s must not be negative", flag.Name)
		}
	}
	return nil
}
