package runners

import (
	"log/slog"
	"net"
	"strings"
	"sync"
	"testing"
	"time"

	"go.uber.org/goleak"

	"trivet/fsm/schedule"
	"trivet/runners/rulespec"
	"trivet/test/harness"
)

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

// shortLimit ends the runs that are meant to hang.
const shortLimit = 300 * time.Millisecond

var testKey = schedule.RunKey{High: 1, Low: 2}

func testConfig() Config {
	return Config{
		Policy:    rulespec.Policy{Kinds: rulespec.Kinds(), AMQPS: true, RedisS: true},
		Limit:     4,
		TimeLimit: harness.Timeout,
		Shell:     []string{"/bin/sh", "-c"},
		Logger:    slog.New(slog.DiscardHandler),
	}
}

// trial is one run, outside any cluster.
type trial struct {
	job   string
	limit time.Duration
}

// run returns "executed" or "failed", followed by the note if there is one.
func (tr trial) run(t *testing.T, kind schedule.Kind, args ...string) string {
	t.Helper()
	cfg := testConfig()
	if tr.limit > 0 {
		cfg.TimeLimit = tr.limit
	}
	attempt := schedule.Attempt{JobID: tr.job, At: 123, Key: testKey, Runner: schedule.Runner{Kind: kind, Args: args}}
	switch said, err := run(t.Context(), &cfg, attempt, cfg.Logger); {
	case err != nil:
		return "failed: " + note(err.Error())
	case said.warning != "":
		return "executed: " + said.warning
	default:
		return "executed"
	}
}

func wantExecuted(t *testing.T, outcome string) {
	t.Helper()
	if outcome != "executed" {
		t.Errorf("got %q, want executed", outcome)
	}
}

// wantFailed also checks that the note is free of the tests' passwords, which all hold "s3cret".
func wantFailed(t *testing.T, outcome, reason string) {
	t.Helper()
	if !strings.HasPrefix(outcome, "failed: ") || !strings.Contains(outcome, reason) || strings.Contains(outcome, "s3cret") {
		t.Errorf("got %q, want failed with %q and no password", outcome, reason)
	}
}

// fakePeer serves each connection to the address it returns, to show faults that real servers will not.
func fakePeer(t *testing.T, serve func(net.Conn)) string {
	t.Helper()
	socket, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		t.Fatal(err)
	}
	var served sync.WaitGroup
	t.Cleanup(func() {
		_ = socket.Close()
		served.Wait()
	})
	served.Go(func() {
		for {
			conn, err := socket.Accept()
			if err != nil {
				return
			}
			served.Go(func() {
				defer conn.Close()
				serve(conn)
			})
		}
	})
	return socket.Addr().String()
}
