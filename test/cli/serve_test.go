package cli

import (
	"encoding/json"
	"fmt"
	"net"
	"net/http"
	"os"
	"path/filepath"
	"strings"
	"syscall"
	"testing"

	"trivet/test/harness"
	"trivet/test/must"
	"trivet/test/wire"
)

// fails requires the exit code, and one line on standard error that has all the words.
func fails(t *testing.T, got harness.Result, code int, words ...string) {
	t.Helper()
	if got.Code != code || strings.Count(got.Stderr, "\n") != 1 {
		t.Errorf("got exit code %d and %q, want %d and one line", got.Code, got.Stderr, code)
	}
	contains(t, got.Stderr, words...)
}

func contains(t *testing.T, text string, words ...string) {
	t.Helper()
	for _, word := range words {
		if !strings.Contains(text, word) {
			t.Errorf("no %q in:\n%s", word, text)
		}
	}
}

func TestFailureToStartIsOneLine(t *testing.T) {
	t.Parallel()
	running, host := harness.Start(t, 1).Nodes[0], harness.FreeHost(t)
	serve := func(dataDir string, flags ...string) harness.Result {
		return harness.CLI(t, append([]string{"serve", "--bind", host, "--data-dir", dataDir}, flags...)...)
	}
	fails(t, serve(running.DataDir), 1, running.DataDir, "locked")
	underFile := filepath.Join(harness.WriteFile(t, "file", ""), "data")
	fails(t, serve(underFile), 1, underFile)
	for _, flag := range []string{"--hand-over-timeout", "--commit-wait", "--snapshot-entries"} {
		fails(t, serve(t.TempDir(), flag, "0"), 2, flag, "above 0")
	}
	for _, taken := range []string{"7419", "6388", "6389", "5678", "7420", "7421", "7422"} {
		squatter, err := net.Listen("tcp", host+":"+taken)
		must.Succeed(t, err)
		fails(t, serve(t.TempDir()), 1, host+":"+taken, "in use")
		must.Succeed(t, squatter.Close())
	}
}

func TestPortsMoveAndTurnOff(t *testing.T) {
	t.Parallel()
	other := harness.FreeHost(t)
	node := harness.Start(t, 1, harness.Flags("--faktory-addr=off", "--ztick-addr=:5000", "--dflockd-addr="+other+":6000")).Nodes[0]
	for addr, wantOpen := range map[string]bool{
		node.Faktory(): false, node.Ztick(): false, node.Dflockd(): false,
		node.Host + ":5000": true, other + ":6000": true, node.DflockdReleased(): true,
	} {
		conn, err := net.Dial("tcp", addr)
		if (err == nil) != wantOpen {
			t.Errorf("%s: got %v, want open: %v", addr, err, wantOpen)
		}
		if err == nil {
			must.Succeed(t, conn.Close())
		}
	}
}

func TestSIGTERMTurnsUnreadyAndHandsOverWhileServing(t *testing.T) {
	t.Parallel()
	c := harness.Start(t, 3, harness.Flags("--drain-delay=1h"))
	old := c.Leader()
	old.Signal(syscall.SIGTERM)
	harness.Eventually(t, "an unready follower", func() error {
		code, body, err := old.Request(http.MethodGet, "/readyz", "")
		status, _ := old.Status()
		if code != http.StatusServiceUnavailable || status.Role != "follower" {
			return fmt.Errorf("%s answers %d %s (%w)", status.Role, code, body, err)
		}
		return nil
	})
	harness.MustCLI(t, "verify", "--addr", old.HTTP())

	old.Signal(syscall.SIGINT)
	if code := old.WaitExit(); code != 1 {
		t.Errorf("exit code %d after a second signal", code)
	}
}

func TestLogsAreJSONAndAStopIsClean(t *testing.T) {
	t.Parallel()
	node := harness.Start(t, 1, harness.Flags("--log-format=json", "--log-level=debug"), harness.Env("TRIVET_HTTP_TOKEN=hunter2")).Nodes[0]
	node.Signal(syscall.SIGHUP) // with nothing to reload
	node.Terminate()
	for line := range strings.Lines(node.Log()) {
		var record struct{ Level, Msg string }
		if err := json.Unmarshal([]byte(line), &record); err != nil || record.Msg == "" || record.Level == "ERROR" || strings.Contains(line, "hunter2") {
			t.Errorf("log line %s (%v)", line, err)
		}
	}
	contains(t, node.Log(), `"level":"DEBUG"`, `"msg":"stopped"`)
}

func TestTokenAndTLSWithReload(t *testing.T) {
	t.Parallel()
	node := harness.New(t, 1).Nodes[0]
	first, second := harness.SelfSigned(t, node.Host), harness.SelfSigned(t, node.Host)
	token := harness.WriteFile(t, "token", "\ufeffs3cret\r\n")
	node.Flags = []string{"--tls-cert", first.CertFile, "--tls-key", first.KeyFile, "--http-token-file", token, "--plaintext=faktory"}
	node.Web = harness.Web{TLS: first.Client}
	node.Restart()

	status := []string{"status", "--addr", node.HTTP(), "--tls-ca", first.CertFile}
	fails(t, harness.CLI(t, status...), 1, "token")
	harness.MustCLI(t, append(status, "--http-token=s3cret")...)
	fails(t, harness.CLI(t, "status", "--addr", node.HTTP(), "--http-token-file", token), 1, "HTTPS")
	fails(t, harness.CLI(t, "status", "--addr", "https://"+node.HTTP()), 3, "certificate")
	wire.Faktory(t, node.Faktory())
	locks := wire.Dflockd(t, node.Dflockd(), wire.TLS(first.Client))

	// Half a renewal leaves the old pair in force; the other half completes it.
	must.Succeed(t, os.Rename(second.CertFile, first.CertFile))
	node.Signal(syscall.SIGHUP)
	node.WaitLog("cannot reload")
	must.Succeed(t, node.Ready())
	must.Succeed(t, os.Rename(second.KeyFile, first.KeyFile))
	node.Signal(syscall.SIGHUP)
	node.Web.TLS = second.Client
	node.WaitReady()
	must.Succeed(t, wire.Dflockd(t, node.Dflockd(), wire.TLS(second.Client)).Set("k", "new connection"))
	must.Succeed(t, locks.Set("k", "old connection"))
}
