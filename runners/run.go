package runners

import (
	"cmp"
	"context"
	"crypto/tls"
	"fmt"
	"log/slog"
	"net"
	"net/url"
	"slices"
	"strings"
	"time"

	"trivet/fsm/schedule"
	"trivet/runners/rulespec"
)

const (
	// networkTimeout covers the whole of an http, amqp or redis run.
	networkTimeout = 30 * time.Second
	// maxNoteBytes bounds what a run adds to the replicated state.
	maxNoteBytes = 1024
)

// remarks is what a run has to say beside whether it failed.
type remarks struct {
	warning string // for a success that may not be what the rule meant
	output  string // the end of what a program printed
}

// run makes one attempt.
func run(ctx context.Context, cfg *Config, attempt schedule.Attempt, log *slog.Logger) (_ remarks, err error) {
	// The rule may have come through a node with other settings.
	attempt.Runner, err = cfg.Policy.Check(attempt.Runner)
	if err != nil {
		return remarks{}, err
	}
	ctx, cancel := withLimit(ctx, cfg.TimeLimit)
	defer cancel()
	switch args := attempt.Runner.Args; attempt.Runner.Kind {
	case schedule.Shell:
		return runProcess(ctx, attempt, slices.Concat(cfg.Shell, args), log)
	case schedule.Direct:
		return runProcess(ctx, attempt, args, log)
	case schedule.AWF:
		return runProcess(ctx, attempt, slices.Concat([]string{"awf", "run"}, args), log)
	case schedule.HTTP:
		return overNetwork(ctx, attempt, runHTTP)
	case schedule.AMQP:
		return overNetwork(ctx, attempt, runAMQP)
	case schedule.Redis:
		return overNetwork(ctx, attempt, runRedis)
	default:
		return remarks{}, rulespec.ErrKind
	}
}

// withLimit ends a context after limit, unless that is 0, with a cause that says so.
func withLimit(ctx context.Context, limit time.Duration) (context.Context, context.CancelFunc) {
	if limit == 0 {
		return context.WithCancel(ctx)
	}
	return context.WithTimeoutCause(ctx, limit, fmt.Errorf("timed out after %v", limit))
}

func overNetwork(ctx context.Context, attempt schedule.Attempt,
	runner func(context.Context, schedule.Attempt) (string, error),
) (remarks, error) {
	ctx, cancel := withLimit(ctx, networkTimeout)
	defer cancel()
	warning, err := runner(ctx, attempt)
	if deadline, _ := ctx.Deadline(); err != nil && (ctx.Err() != nil || !time.Now().Before(deadline)) {
		// The libraries report a timeout as a socket error, sometimes just before ctx ends. Report the real cause.
		<-ctx.Done()
		return remarks{}, context.Cause(ctx)
	}
	return remarks{warning: warning}, err
}

// dial opens a socket that closes when ctx ends, which is the one sure way to stop
// a client library that is blocked on it.
func dial(ctx context.Context, addr string) (net.Conn, error) {
	socket, err := new(net.Dialer).DialContext(ctx, "tcp", addr)
	if err == nil {
		context.AfterFunc(ctx, func() { _ = socket.Close() })
	}
	return socket, err
}

func dialBroker(ctx context.Context, u *url.URL, defaultPort string, secure bool) (net.Conn, error) {
	socket, err := dial(ctx, net.JoinHostPort(u.Hostname(), cmp.Or(u.Port(), defaultPort)))
	if err != nil || !secure {
		return socket, err
	}
	stream := tls.Client(socket, &tls.Config{ServerName: u.Hostname(), MinVersion: tls.VersionTLS12})
	return stream, stream.HandshakeContext(ctx)
}

// note makes text fit to keep with a job.
func note(text string) string {
	return strings.ToValidUTF8(text[:min(len(text), maxNoteBytes)], "?")
}
