package dflockd

import (
	"fmt"
	"strings"
	"testing"
	"time"

	"trivet/test/harness"
	"trivet/test/must"
	"trivet/test/wire"
)

func TestSettingsTakeEffect(t *testing.T) {
	t.Parallel()
	cluster := harness.New(t, 1, harness.Env("DFLOCKD_AUTH_TOKEN=sesame"), harness.Flags(
		"--dflockd-dialect=released", "--dflockd-released-dialect=spec", "--dflockd-default-lease=7s", "--dflockd-auto-release=false",
		"--dflockd-max-locks=1", "--dflockd-max-waiters=1", "--dflockd-max-keys=1", "--dflockd-max-list-length=1",
		"--dflockd-max-subscriptions=1", "--plaintext=http", "--log-level=debug"))
	node := cluster.Nodes[0]
	cert := harness.SelfSigned(t, node.Host)
	node.Flags = append(node.Flags, "--tls-cert", cert.CertFile, "--tls-key", cert.KeyFile)
	cluster.Start()
	secure := []wire.Option{wire.TLS(cert.Client), wire.Secret("sesame")}

	if reply, err := connect(t, node).Do("auth", "_", "sesame"); err == nil {
		t.Errorf("without TLS: %q", reply)
	}
	connect(t, node, secure[0]).ask("ping", "_", "", "error_auth")

	first, c := connect(t, node, secure...), client{t, wire.Dflockd(t, node.DflockdReleased(), secure...)}
	held := first.grant("l", "k", "0")
	if held.Lease != 7*time.Second || held.Fence != 0 {
		t.Errorf("got %+v, want 7 s and no fence", held)
	}
	first.ask("l", "k", "1", "timeout") // a wait over TLS leaves the connection usable
	first.ask("e", "k", "", "queued")
	c.ask("e", "k", "", "error_max_waiters")
	c.ask("l", "other", "0", "error_max_locks")
	c.ask("rpush", "q", "x", "ok 1")
	c.ask("rpush", "q", "x", "error_list_full")
	c.ask("incr", "n", "1", "error_max_keys")
	c.ask("listen", "s", "", "ok")
	c.ask("observe", "e", "", "error")
	c.ask("auth", "_", "sesame", "error")

	first.Close()
	c.awaitStats(`"waiters":0`)
	if reply, err := c.OK("n", "k", held.Token); err != nil || len(strings.Fields(reply)) != 2 {
		t.Errorf("renewing after the holder left: %q, %v; want a lease and a fence", reply, err)
	}
	if log := node.Log(); strings.Contains(log, "sesame") || strings.Contains(log, held.Token) {
		t.Error("a secret is in the log")
	}
}

func TestBadSettingsAreRefused(t *testing.T) {
	t.Parallel()
	for flag, want := range map[string]string{
		"--dflockd-dialect=old":                            "spec, released or branch",
		"--dflockd-default-lease=1500ms":                   "whole number of seconds",
		"--dflockd-auth-token=a\rb":                        "1 to 256 bytes",
		"--dflockd-auth-token=" + strings.Repeat("x", 257): "1 to 256 bytes",
		"--dflockd-released-addr=0.0.0.0:6389":             "DFLOCKD_AUTH_TOKEN",
	} {
		if result := harness.CLI(t, "config", "check", flag); result.Code == 0 || !strings.Contains(result.Stderr, want) {
			t.Errorf("%s: got %+v, want %q", flag, result, want)
		}
	}
}

func TestOverTheBudgetAConnectionGetsOnlyAFewSubscriptions(t *testing.T) {
	t.Parallel()
	node := harness.Start(t, 1, harness.Flags("--memory-budget=32MiB")).Nodes[0]
	leaker, producer := connect(t, node), wire.Faktory(t, node.Faktory())
	for i := range 16 {
		leaker.ask("watch", fmt.Sprint("k", i), "", "ok")
	}
	// Jobs fill the budget faster than subscriptions would, and small ones go on where large ones no longer fit.
	size := 1 << 20
	harness.WaitFor(t, "a watch to be refused", func() bool {
		for range 8 {
			must.Succeed(t, producer.Send(fmt.Sprintf(`PUSH {"jid":"j","jobtype":"T","args":[%q]}`+"\r\n", strings.Repeat("x", size))))
			if reply, _ := producer.ReadLine(); reply != "+OK" {
				size = max(size/2, 1<<10)
			}
		}
		if reply, _ := leaker.Do("watch", "more", ""); reply == "error" {
			return true
		}
		leaker.ask("unwatch", "more", "", "ok")
		return false
	})
	leaker.ask("watch", "k0", "", "ok")
	connect(t, node).ask("listen", "s", "", "ok")
}
