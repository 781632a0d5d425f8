package cli

import (
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"os"
	"os/signal"
	"strings"
	"syscall"
	"time"

	"trivet/cmd/trivet/cli/bench"
	"trivet/cmd/trivet/exit"
	"trivet/cmd/trivet/settings"
)

const defaultBenchDuration = 10 * time.Second

// benchCmd reads no TRIVET_ variable, so that one meant for another command cannot aim a load.
type benchCmd struct {
	Workload    bench.Workload `arg:"" enum:"jobs,push,locks,contended,kv,schedules" help:"What a round does: jobs (PUSH, FETCH, ACK), push (PUSH of about 130 bytes), locks (lock and release, own keys), contended (the same, one key), kv (kset, kget) or schedules (SET, GET)."`
	Addr        []string       `env:"-" default:"127.0.0.1" placeholder:"HOST[:PORT]" help:"Servers to spread the connections over. The port defaults to the protocol's (default 127.0.0.1)."`
	Connections int            `env:"-" short:"c" default:"64" help:"Connections, each with one request under way."`
	Duration    time.Duration  `env:"-" short:"d" help:"Stop after this time. With no count either, 10s."`
	Count       int64          `env:"-" short:"n" placeholder:"N" help:"Stop after this many rounds."`
	Keys        int64          `env:"-" default:"10000" help:"Keys that kv and schedules cycle over."`
	Name        string         `env:"-" help:"Use the queue or keys bench-NAME, which an earlier run may have kept, and not new ones."`
	Keep        bool           `env:"-" help:"Leave the jobs or keys on the server."`

	Secret     settings.Secret `env:"-" help:"The server's password or token. Without it, FAKTORY_PASSWORD or DFLOCKD_AUTH_TOKEN serves its protocol."`
	SecretFile string          `env:"-" placeholder:"FILE" help:"File that holds the password or token."`
	TLS        bool            `env:"-" help:"Use TLS, and trust the system's certificates."`
	TLSCA      string          `env:"-" name:"tls-ca" placeholder:"FILE" help:"Use TLS, and trust the PEM certificates in this file."`
	Timeout    time.Duration   `env:"-" default:"30s" help:"How long a round may take."`
	Quiet      bool            `env:"-" short:"q" help:"Show no progress."`
	output
}

func (c *benchCmd) Run() error {
	cfg, err := c.config()
	if err != nil {
		return exit.With(exit.Usage, err)
	}
	// The first signal ends the run early and lets it clean up; a second one kills.
	ctx, restoreSignals := signal.NotifyContext(context.Background(), syscall.SIGINT, syscall.SIGTERM)
	defer restoreSignals()
	context.AfterFunc(ctx, restoreSignals)

	report, err := bench.Run(ctx, cfg)
	switch {
	case errors.Is(err, bench.ErrConfig):
		return exit.With(exit.Usage, err)
	case errors.Is(err, bench.ErrUnreachable):
		return exit.With(exit.Unavailable, err)
	case err != nil:
		return err
	}
	l := report.Latency
	lines := []string{
		fmt.Sprintf("workload\t%s, %d connections to %s", report.Workload, report.Connections, strings.Join(report.Addrs, ", ")),
		fmt.Sprintf("done\t%d rounds (%d requests) in %.2f s, every reply checked", report.Rounds, report.Requests, report.Seconds),
		fmt.Sprintf("throughput\t%.0f rounds/s", report.PerSecond),
		fmt.Sprintf("round, ms\tp50 %.2f, p90 %.2f, p99 %.2f, p99.9 %.2f, max %.2f", l.P50, l.P90, l.P99, l.P999, l.Max),
	}
	if c.Keep {
		lines = append(lines, "kept\t"+report.Name)
	}
	return c.print(report, lines...)
}

func (c *benchCmd) config() (cfg bench.Config, err error) {
	cfg = bench.Config{
		Workload: c.Workload, Connections: c.Connections, Duration: c.Duration, Count: c.Count,
		Keys: c.Keys, Name: strings.TrimPrefix(c.Name, "bench-"), Keep: c.Keep, Timeout: c.Timeout,
	}
	if c.Duration == 0 && c.Count == 0 {
		cfg.Duration = defaultBenchDuration
	}
	if !c.Quiet {
		cfg.Progress = benchProgress()
	}
	cfg.Addrs, err = settings.Dialed("addr", c.Addr)
	if err != nil {
		return cfg, err
	}
	cfg.Secret, err = c.secret()
	if err != nil {
		return cfg, err
	}
	cfg.TLS, err = settings.Trusting(c.TLSCA)
	if cfg.TLS == nil && c.TLS {
		cfg.TLS = &tls.Config{MinVersion: tls.VersionTLS12}
	}
	return cfg, err
}

func (c *benchCmd) secret() (string, error) {
	switch {
	case c.Secret != "" || c.SecretFile != "" || c.Workload == bench.Schedules:
		return c.Secret.OrFile("secret", c.SecretFile)
	case c.Workload == bench.Jobs || c.Workload == bench.Push:
		return os.Getenv("FAKTORY_PASSWORD"), nil
	default:
		return strings.TrimSpace(os.Getenv("DFLOCKD_AUTH_TOKEN")), nil
	}
}

func benchProgress() func(int64, time.Duration) {
	var lastRounds int64
	var lastElapsed time.Duration
	return func(rounds int64, elapsed time.Duration) {
		rate := float64(rounds-lastRounds) / (elapsed - lastElapsed).Seconds()
		lastRounds, lastElapsed = rounds, elapsed
		fmt.Fprintf(os.Stderr, "%4.0f s  %10d rounds  %8.0f/s\n", elapsed.Seconds(), rounds, rate)
	}
}
