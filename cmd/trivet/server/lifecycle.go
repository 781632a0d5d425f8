package server

import (
	"context"
	"errors"
	"fmt"
	"io"
	"log/slog"
	"os"
	"os/signal"
	"slices"
	"strings"
	"syscall"
	"time"

	"github.com/alecthomas/kong"
	"golang.org/x/sync/errgroup"
)

var errInterrupted = errors.New("stopped at once by a second signal")

type stopSettings struct {
	DrainDelay   time.Duration `default:"0s" help:"How long a stopping node keeps serving while unready, so that a load balancer notices."`
	DrainTimeout time.Duration `default:"10s" help:"How long a stopping node then waits for the ACK or FAIL of the jobs that it handed out, and after that for commands in progress."`
}

type logSettings struct {
	LogLevel  string `default:"info" enum:"debug,info,warn,warning,error" help:"Least level that is logged: debug, info, warn or error."`
	LogFormat string `default:"text" enum:"text,json" help:"Form of the log on standard error: text or json."`
}

func (s *logSettings) logger() *slog.Logger {
	var level slog.Level
	_ = level.UnmarshalText([]byte(strings.Replace(s.LogLevel, "warning", "warn", 1))) // the enum admits no other name that slog lacks
	options := &slog.HandlerOptions{Level: level}
	if s.LogFormat == "json" {
		return slog.New(slog.NewJSONHandler(os.Stderr, options))
	}
	return slog.New(slog.NewTextHandler(os.Stderr, options))
}

// Warn reports a likely mistake in the settings of any command: as a line of its log, if it keeps one in JSON.
func Warn(ctx *kong.Context, warning string) {
	if slices.ContainsFunc(ctx.Flags(), func(flag *kong.Flag) bool { return flag.Name == "log-format" && flag.Target.String() == "json" }) {
		slog.New(slog.NewJSONHandler(os.Stderr, nil)).Warn(warning)
	} else {
		fmt.Fprintln(os.Stderr, "trivet: warning:", warning)
	}
}

// lifecycle is what every long-running command has: background tasks, files to
// reload at SIGHUP, and an orderly stop at SIGTERM or SIGINT.
type lifecycle struct {
	logger  *slog.Logger
	tasks   []func(context.Context) error
	reloads []reload
}

type reload struct {
	what string
	do   func() error
}

// background has task run once the process serves. Its context ends after the
// ports have drained, while commands can still commit. An error stops the process.
func (l *lifecycle) background(task func(ctx context.Context) error) {
	l.tasks = append(l.tasks, task)
}

// onReload runs do at each SIGHUP. If do fails it must leave the old state in force.
func (l *lifecycle) onReload(what string, do func() error) {
	l.reloads = append(l.reloads, reload{what, do})
}

// run calls start and then serve, whose context ends at the first signal or when parentGone closes.
// The process must exit when run returns, since nothing closes what a failure has left open.
func (l *lifecycle) run(start func() error, serve func(stopping context.Context) error, parentGone <-chan struct{}) error {
	stops, hangups := make(chan os.Signal, 2), make(chan os.Signal, 1)
	signal.Notify(stops, syscall.SIGTERM, syscall.SIGINT)
	signal.Notify(hangups, syscall.SIGHUP)
	// Catching SIGPIPE keeps the process alive when whatever reads its log has gone.
	signal.Notify(make(chan os.Signal, 1), syscall.SIGPIPE)
	if err := start(); err != nil {
		return err
	}

	stopping, stop := context.WithCancel(context.Background())
	defer stop()
	ended := make(chan error, 1)
	go func() { ended <- serve(stopping) }()
	for {
		select {
		case err := <-ended:
			return err
		case <-hangups:
			l.reload()
		case <-parentGone:
			parentGone = nil
			stop()
		case received := <-stops:
			if stopping.Err() != nil {
				return errInterrupted
			}
			l.logger.Info("stopping", "signal", received.String())
			stop()
		}
	}
}

// startTasks starts the background tasks. failed closes when one of them fails.
// stop ends them all, and returns the first error.
func (l *lifecycle) startTasks(ctx context.Context) (failed <-chan struct{}, stop func() error) {
	ctx, cancel := context.WithCancel(ctx)
	tasks, ctx := errgroup.WithContext(ctx)
	for _, task := range l.tasks {
		tasks.Go(func() error { return task(ctx) })
	}
	return ctx.Done(), func() error {
		cancel()
		return tasks.Wait()
	}
}

func (l *lifecycle) reload() {
	for _, r := range l.reloads {
		if err := r.do(); err != nil {
			l.logger.Error("cannot reload; the old one stays in force", "what", r.what, "error", err)
		} else {
			l.logger.Info("reloaded", "what", r.what)
		}
	}
}

// watchParent returns a channel that closes when standard input ends, if supervised, and otherwise never.
func watchParent(supervised bool) <-chan struct{} {
	gone := make(chan struct{})
	if supervised {
		go func() {
			_, _ = io.Copy(io.Discard, os.Stdin) // an error is an end too
			close(gone)
		}()
	}
	return gone
}

// within runs one step of stopping under a time limit.
func within(ctx context.Context, limit time.Duration, step func(context.Context)) {
	ctx, cancel := context.WithTimeout(ctx, limit)
	defer cancel()
	step(ctx)
}
