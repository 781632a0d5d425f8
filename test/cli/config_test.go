package cli

import (
	"maps"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"trivet/test/harness"
)

func check(t *testing.T, flags ...string) harness.Result {
	t.Helper()
	return harness.CLI(t, append([]string{"config", "check"}, flags...)...)
}

func TestCheckShowsSourcesAndNoSecret(t *testing.T) {
	t.Parallel()
	dataDir := filepath.Join(t.TempDir(), "data")
	file := harness.WriteFile(t, "trivet.toml", "\ufeffnode-id = 'file'\r\ncommit-wait = '1s'\r\nlog-level = 'warn'\r\nhttp-token = 'hunter2'\r\n")
	cmd := harness.Command(t, "config", "check", "--config", file, "--node-id=flag", "--data-dir", dataDir)
	cmd.Env = append(cmd.Env, "TRIVET_NODE_ID=variable", "TRIVET_COMMIT_WAIT=2s", "FAKTORY_PASSWORD=hunter2", "DFLOCKD_AUTH_TOKEN=hunter2")
	got := harness.Run(t, cmd)
	contains(t, got.Stdout,
		"node-id = 'flag' # from the command line\n",
		"commit-wait = '2s' # from TRIVET_COMMIT_WAIT\n",
		"log-level = 'warn' # from the file\n",
		"# http-token = (hidden) # from the file\n",
		"(hidden) # from FAKTORY_PASSWORD\n",
		"(hidden) # from DFLOCKD_AUTH_TOKEN\n",
	)
	if _, err := os.Stat(dataDir); err == nil || got.Code != 0 || strings.Contains(got.Stdout, "hunter2") {
		t.Errorf("got %+v; the data directory: %v", got, err)
	}
	if again := check(t, "--config", harness.WriteFile(t, "saved.toml", got.Stdout)); again.Code != 0 {
		t.Errorf("the output is not a valid file: %s", again.Stderr)
	}
}

func TestWrongSettings(t *testing.T) {
	t.Parallel()
	for flags, want := range map[string]string{
		"--config=" + harness.WriteFile(t, "t.toml", "\ndata_dir = 'd'"): `t.toml:2: unknown key "data_dir"; the nearest is "data-dir"`,
		"--cluster-secret-file=" + harness.WriteFile(t, "s", "short\n"):  "fewer than 16 bytes",
		"--http-token-file=" + harness.WriteFile(t, "token", "\n"):       "is empty",
		"--config=absent.toml":      "absent.toml",
		"--data-dri=d":              `did you mean "--data-dir"`,
		"--commit-wait=-1s":         "--commit-wait must not be negative",
		"--commit-wait=1ms":         "at least",
		"--memory-budget=512":       "with a unit",
		"--join=http://n1:7420":     "not the URL",
		"--join=n1:99999":           "up to 65535",
		"--advertise=0.0.0.0":       "other nodes can dial",
		"--bind=http://127.0.0.1":   "not a URL",
		"--http-hosts=ops-*.test":   "in front of a domain",
		"--http-token=a\nb":         "one line",
		"--ztick-addr=:7420":        "--ztick-addr and --http-addr are both",
		"--ztick-retention=6M":      "minutes or months",
		"--data-dir=config_test.go": "not a directory",
		"--http-addr=n1":            "host:port",
		"--bind=127.0.0.1:7419":     "--bind takes a host without a port",
		"--raft-addr=off":           "cannot be off",
		"--tls-cert=cert.pem":       "go together",
		"--plaintext=faktroy":       "faktroy",
		"--replica":                 "join",
		"--max-feature-level=1000":  "this build's highest",
	} {
		fails(t, check(t, flags), 2, want)
	}
}

// The check opens no port, so the test can name any address.
func TestEachPortOffLoopbackNeedsItsAuthentication(t *testing.T) {
	t.Parallel()
	secret := harness.WriteFile(t, "secret", "0123456789abcdef")
	tokens := harness.WriteFile(t, "auth.toml", "[token.a]\nsecret = \"s\"\nnamespace = \"*\"\n")
	needs := map[string]string{
		"faktory":          "--faktory-password-file=" + secret,
		"dflockd":          "--dflockd-auth-token-file=" + secret,
		"dflockd-released": "--dflockd-auth-token-file=" + secret,
		"ztick":            "--ztick-auth-file=" + tokens,
		"http":             "--http-token-file=" + secret,
		"raft":             "--cluster-secret-file=" + secret,
		"gossip":           "--cluster-secret-file=" + secret,
	}
	all := slices.Compact(slices.Sorted(maps.Values(needs)))
	for name, need := range needs {
		others := slices.DeleteFunc(slices.Clone(all), func(flag string) bool { return flag == need })
		fails(t, check(t, append(others, "--"+name+"-addr=0.0.0.0:9000")...), 2, name+" port 0.0.0.0:9000", "--insecure")
	}
	fails(t, check(t, "--bind="), 2, "not on loopback")
	for _, flags := range [][]string{append(all, "--bind=0.0.0.0"), {"--bind=::", "--insecure"}, {"--bind=localhost"}, {"--bind=[::1]"}} {
		if got := check(t, flags...); got.Code != 0 {
			t.Errorf("%v: %s", flags, got.Stderr)
		}
	}
}

func TestClusterSecretIsTheSameHoweverItIsSaved(t *testing.T) {
	t.Parallel()
	c := harness.New(t, 3)
	const secret = "0123456789abcdef"
	for i, saved := range []string{
		secret,
		"\ufeff\r\n" + secret[:8] + "\r\n" + secret[8:] + "\r\n",
		"\xff\xfe" + strings.Join(strings.Split(secret+"\n", ""), "\x00") + "\x00",
	} {
		c.Nodes[i].Flags = []string{"--cluster-secret-file", harness.WriteFile(t, "secret", saved)}
	}
	c.Start()
	contains(t, harness.MustCLI(t, "verify", "--addr", c.Nodes[0].HTTP()), "n1", "n2", "n3", "the same state")
}
