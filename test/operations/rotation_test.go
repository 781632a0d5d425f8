package operations_test

import (
	"context"
	"os"
	"slices"
	"strings"
	"sync"
	"syscall"
	"testing"

	"trivet/test/harness"
	"trivet/test/must"
	"trivet/test/wire"
)

// reload sends SIGHUP, and waits until the node has logged one more line with this text.
func reload(t *testing.T, n *harness.Node, text string) {
	t.Helper()
	before := strings.Count(n.Log(), text)
	n.Signal(syscall.SIGHUP)
	harness.WaitFor(t, n.Name+" to log "+text, func() bool { return strings.Count(n.Log(), text) > before })
}

// writeSecrets fills the node's files for a first and a second value.
func writeSecrets(t *testing.T, n *harness.Node, first, second string) {
	t.Helper()
	must.Succeed(t, os.WriteFile(n.DataDir+".first", []byte(first+"\n"), 0o600))
	must.Succeed(t, os.WriteFile(n.DataDir+".second", []byte(second), 0o600))
}

// oldPasswords gives every protocol the same two files.
func oldPasswords(t *testing.T) harness.Option {
	return func(n *harness.Node) {
		must.Succeed(t, os.WriteFile(n.DataDir+".first", []byte("old"), 0o600)) // and no second file yet
		for first, second := range map[string]string{
			"faktory-password": "faktory-second-password", "dflockd-auth-token": "dflockd-second-auth-token", "http-token": "http-second-token",
		} {
			n.Flags = append(n.Flags, "--"+first+"-file", n.DataDir+".first", "--"+second+"-file", n.DataDir+".second")
		}
	}
}

// logIn writes through each protocol, on new connections.
func logIn(n *harness.Node, secret string) (failures []error) {
	attempts := []error{}
	if client, err := wire.DialFaktory(n.Faktory(), wire.Secret(secret)); err != nil {
		attempts = append(attempts, err)
	} else {
		attempts = append(attempts, client.Push(wire.Job{ID: "rotation", Queue: "q"}))
		client.Close()
	}
	if client, err := wire.DialDflockd(n.Dflockd(), wire.Secret(secret)); err != nil {
		attempts = append(attempts, err)
	} else {
		attempts = append(attempts, client.Set("k", "v"))
		client.Close()
	}
	_, err := (&harness.Node{Host: n.Host, Web: harness.Web{Token: secret}}).Status()
	return slices.DeleteFunc(append(attempts, err), func(err error) bool { return err == nil })
}

func TestPasswordsAndTokensChangeWhileClientsLogIn(t *testing.T) {
	t.Parallel()
	const protocols, reloaded = 3, `what="HTTP token"`
	n := harness.Start(t, 1, longCommitWait, oldPasswords(t)).Nodes[0]
	connected := wire.Dflockd(t, n.Dflockd(), wire.Secret("old"))

	for _, step := range []struct {
		first, second, inUse string
		accepted             []string
	}{
		{"old", "", "old", []string{"old"}},
		{"old", "new", "old", []string{"old", "new"}},
		{"new", "old", "old", []string{"old", "new"}},
		{"new", "", "new", []string{"new"}},
		{"", "old", "new", []string{"new"}}, // a mistake, which changes nothing
	} {
		ctx, stop := context.WithCancel(t.Context())
		var load sync.WaitGroup
		load.Go(func() {
			for ctx.Err() == nil {
				if failures := logIn(n, step.inUse); len(failures) > 0 {
					t.Errorf("%+v: %v", step, failures)
					return
				}
			}
		})
		writeSecrets(t, n, step.first, step.second)
		reload(t, n, reloaded)
		for _, secret := range []string{"old", "new", ""} {
			want := protocols
			if slices.Contains(step.accepted, secret) {
				want = 0
			}
			if failures := logIn(n, secret); len(failures) != want {
				t.Errorf("%+v: with %q: %v", step, secret, failures)
			}
		}
		stop()
		load.Wait()
	}
	must.Succeed(t, connected.Set("k", "v"))
}

func TestAProxiedConnectionMovesOnlyWhileItsPasswordIsAccepted(t *testing.T) {
	t.Parallel()
	c := harness.Start(t, 1, longCommitWait, oldPasswords(t))
	n, proxy := c.Nodes[0], c.Proxy()
	writeSecrets(t, n, "new", "old")
	reload(t, n, `what="HTTP token"`)
	writes := map[string][]func() error{}
	for _, secret := range []string{"old", "new"} {
		queue, keys := wire.Faktory(t, proxy.Faktory(), wire.Secret(secret)), wire.Dflockd(t, proxy.Dflockd(), wire.Secret(secret))
		writes[secret] = []func() error{
			func() error { return queue.Push(wire.Job{ID: "rotation"}) },
			func() error { return keys.Set("k", "v") },
		}
	}
	for _, second := range []string{"old", ""} {
		writeSecrets(t, n, "new", second)
		n.Restart()
		for secret, protocols := range writes {
			for i, write := range protocols {
				if err := write(); (err == nil) != (secret == "new" || secret == second) {
					t.Errorf("with the second value %q, client %d, which knew %q, got %v", second, i, secret, err)
				}
			}
		}
	}
}
