package ztick

import (
	"net/http"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strings"
	"syscall"
	"testing"
	"time"

	"trivet/test/harness"
	"trivet/test/wire"
)

const authFile = "[token.deploy]\nsecret = \"sk_deploy_a1b2c3d4e5f6\"\nnamespace = \"deploy.\"\n"

// socat pipes input to address, as ztick's manual does, and matches all of the output.
func socat(t *testing.T, address, input, pattern string) {
	t.Helper()
	// Left alone, socat waits half a second for replies, which a busy machine may miss.
	cmd := exec.Command(harness.NeedProgram(t, "socat"), "-t30", "-", address)
	cmd.Stdin = strings.NewReader(input + "\n")
	if result := harness.Run(t, cmd); !regexp.MustCompile(`\A` + pattern + `\n\z`).MatchString(result.Stdout) {
		t.Errorf("sent\n%s\ngot\n%s%s\nwant\n%s", input, result.Stdout, result.Stderr, pattern)
	}
}

func TestSocatSession(t *testing.T) {
	t.Parallel()
	for _, secure := range []string{"0", "1"} {
		t.Run("tls="+secure, func(t *testing.T) {
			c := harness.New(t, 1)
			node := c.Nodes[0]
			address := "TCP:" + node.Ztick()
			if secure == "1" {
				cert := harness.SelfSigned(t, node.Host)
				node.Flags, node.Web.TLS = append(node.Flags, "--tls-cert", cert.CertFile, "--tls-key", cert.KeyFile), cert.Client
				address = "OPENSSL:" + node.Ztick() + ",cafile=" + cert.CertFile
			}
			c.Start()
			if secure == "1" {
				if _, _, err := wire.Ztick(t, node.Ztick()).Do("STAT"); err == nil {
					t.Error("the port answered in plain text")
				}
			}
			for _, step := range [][2]string{
				{"r1 RULE SET rule.backup backup. shell /usr/bin/backup.sh", "r1 OK"},
				{"r2 SET backup.daily 2126-03-30 02:00:00", "r2 OK"},
				{"r3 SET backup.weekly 4711872000000000000", "r3 OK"},
				{"r4 GET backup.daily", "r4 OK planned 4930509600000000000"},
				{"r5 QUERY backup.", "r5 backup.daily planned \\d+\nr5 backup.weekly planned 4711872000000000000\nr5 OK"},
				{"r6 LISTRULES", "r6 rule.backup backup. shell /usr/bin/backup.sh\nr6 OK"},
				{"r7 STAT", "(r7 \\w+ \\w+\n){13}r7 tls_enabled " + secure + "\nr7 framerate 512\nr7 OK"},
				{"r8 REMOVE backup.weekly", "r8 OK"},
				{"r9 REMOVERULE rule.backup", "r9 OK"},
				{"req-3 SET backup.daily", "req-3 ERROR invalid_args missing required argument: timestamp"},
				{"r1 RULE SET rule.jobs job. shell \"/bin/echo done\"\nr2 SET job.1 2026-03-30 12:00:00\nr3 SET job.2 2026-03-30 13:00:00", "r1 OK\nr2 OK\nr3 OK"},
			} {
				socat(t, address, step[0], step[1])
			}
			harness.WaitFor(t, "the last job to run", func() bool {
				job, _ := wire.Ztick(t, node.Ztick(), wire.TLS(node.Web.TLS)).Get("job.2")
				return job.Status == "executed"
			})
		})
	}
}

func restStatus(t *testing.T, url string, header ...string) int {
	t.Helper()
	request, err := http.NewRequestWithContext(t.Context(), http.MethodGet, url, nil)
	if err != nil {
		t.Fatal(err)
	}
	for i := 0; i < len(header); i += 2 {
		request.Header.Set(header[i], header[i+1])
	}
	request.Host = request.Header.Get("Host")
	response, err := http.DefaultClient.Do(request)
	if err != nil {
		t.Fatal(err)
	}
	defer response.Body.Close()
	return response.StatusCode
}

func TestAuthFileGuardsBothPortsAndReloads(t *testing.T) {
	t.Parallel()
	path := harness.WriteFile(t, "auth.toml", authFile)
	node := harness.Start(t, 1, harness.Flags("--ztick-auth-file", path, "--ztick-rest-addr=:5680")).Nodes[0]
	address, jobs := "TCP:"+node.Ztick(), "http://"+node.Host+":5680/jobs"
	socat(t, address, "AUTH invalid_secret", "ERROR auth_failed")
	socat(t, address, "r1 SET job.1 12345", "ERROR auth_required")
	socat(t, address, "AUTH sk_deploy_a1b2c3d4e5f6\nr1 SET deploy.release.v1 2126-04-01 12:00:00\nr2 QUERY deploy.",
		"OK\nr1 OK\nr2 deploy.release.v1 planned \\d+\nr2 OK")

	if err := os.WriteFile(path, []byte(strings.Replace(authFile, "a1b2c3d4e5f6", "new", 1)), 0o600); err != nil {
		t.Fatal(err)
	}
	node.Signal(syscall.SIGHUP)
	node.WaitLog("reloaded")
	socat(t, address, "AUTH sk_deploy_a1b2c3d4e5f6", "ERROR auth_failed")
	socat(t, address, "AUTH sk_deploy_new", "OK")
	for _, step := range []struct {
		header, value string
		want          int
	}{
		{"Accept", "*/*", http.StatusOK},
		{"Authorization", "Bearer sk_deploy_a1b2c3d4e5f6", http.StatusUnauthorized},
		{"Origin", "https://elsewhere.example", http.StatusForbidden},
		{"Host", "elsewhere.example", http.StatusForbidden},
	} {
		if got := restStatus(t, jobs, "Authorization", "Bearer sk_deploy_new", step.header, step.value); got != step.want {
			t.Errorf("with %s: %s the status is %d, want %d", step.header, step.value, got, step.want)
		}
	}
}

func TestDatetimesAreUTCInEveryZone(t *testing.T) {
	t.Parallel()
	client := wire.Ztick(t, harness.Start(t, 1, harness.Env("TZ=America/New_York")).Nodes[0].Ztick())
	// In that zone the first does not exist and the second comes twice.
	for _, text := range []string{"2026-03-08 02:30:00", "2026-11-01 01:30:00"} {
		_, _, _ = client.Do("SET", "a", text)
		if job, err := client.Get("a"); job.At.UTC().Format(time.DateTime) != text {
			t.Errorf("%s became %v, %v", text, job.At.UTC(), err)
		}
	}
}

func TestSettingsReachTheRunnersAndSecretsDoNot(t *testing.T) {
	t.Parallel()
	node := harness.Start(t, 1, harness.Env("FAKTORY_PASSWORD=s3cret", "DFLOCKD_AUTH_TOKEN=s3cret"), harness.Flags(
		"--log-level=debug", "--ztick-runners=shell,redis", "--ztick-rediss", "--ztick-time-limit=2s",
		"--ztick-shell=/usr/bin/env", "--ztick-shell-args=MARK=set,sh,-c")).Nodes[0]
	client := wire.Ztick(t, node.Ztick())
	if err := client.SetRule("r", "", "direct", "true"); wire.Refusal(err) != "ERROR invalid_args invalid runner type: direct is not enabled" {
		t.Errorf("a barred runner: %v", err)
	}
	for id, runner := range map[string][]string{
		"env":     {"shell", `echo "mark=$MARK/$FAKTORY_PASSWORD$DFLOCKD_AUTH_TOKEN/"`},
		"hangs":   {"shell", "sleep 60"},
		"refused": {"redis", "rediss://:s3cret@" + node.Host + ":7401", "SET", "k"},
	} {
		if err := client.SetRule(id, id, runner...); err != nil {
			t.Fatal(err)
		}
		plan(t, node, id, 1, time.Now(), 0)
	}
	waitForStat(t, node, "jobs_executed 1", "jobs_failed 2")
	for _, text := range []string{"mark=set//", "timed out after 2s", "connection refused"} {
		node.WaitLog(text)
	}
	if strings.Contains(node.Log(), "s3cret") {
		t.Error("a secret reached the log")
	}
}

func TestBadSettingsStopTheStart(t *testing.T) {
	t.Parallel()
	absent := filepath.Join(t.TempDir(), "absent")
	for flag, want := range map[string]string{
		"--ztick-auth-file=" + absent: "no such file",
		"--ztick-auth-file=" + harness.WriteFile(t, "auth.toml", "[token.a]\nsecret = x\n"): "has no namespace",
		"--ztick-runners=shell,cron":     `"cron" is not one of`,
		"--ztick-run-limit=0":            "from 1 to",
		"--ztick-shell=" + absent:        "--ztick-shell",
		"--ztick-rest-addr=0.0.0.0:5680": "--ztick-auth-file",
	} {
		if result := harness.CLI(t, "config", "check", flag); result.Code == 0 || !strings.Contains(result.Stderr, want) {
			t.Errorf("%s: exit code %d and %q, want %q", flag, result.Code, result.Stderr, want)
		}
	}
}
