package cli

import (
	"fmt"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strconv"
	"strings"
	"syscall"
	"testing"

	"trivet/test/harness"
	"trivet/test/must"
)

type devRun struct {
	*harness.Process
	t             *testing.T
	host, tempDir string
	logPath       string
}

func startDev(t *testing.T, host string, flags ...string) *devRun {
	t.Helper()
	d := &devRun{t: t, host: host, tempDir: t.TempDir(), logPath: filepath.Join(t.TempDir(), "output")}
	log, err := os.Create(d.logPath)
	must.Succeed(t, err)
	defer log.Close()
	cmd := harness.Command(t, append([]string{"dev", "--bind", host}, flags...)...)
	cmd.Env, cmd.Stdout, cmd.Stderr = append(cmd.Env, "TMPDIR="+d.tempDir), log, log
	d.Process = harness.Spawn(t, cmd)
	return d
}

func (d *devRun) waitOutput(text string) (output string) {
	d.t.Helper()
	harness.Eventually(d.t, text, func() error {
		raw, err := os.ReadFile(d.logPath)
		output = string(raw)
		if !strings.Contains(output, text) {
			return fmt.Errorf("got %q (%w)", output, err)
		}
		return nil
	})
	return output
}

// portsFree reports whether all of the first three nodes have let go of their Raft ports.
func (d *devRun) portsFree() bool {
	for _, port := range []string{":7421", ":7431", ":7441"} {
		socket, err := net.Listen("tcp", d.host+port)
		if err != nil {
			return false
		}
		must.Succeed(d.t, socket.Close())
	}
	return true
}

func TestDevSurvivesAKillAndStopsCleanly(t *testing.T) {
	t.Parallel()
	dev := startDev(t, harness.FreeHost(t), "--nodes", "3", "--proxy")
	output := dev.waitOutput("Ctrl-C")
	t.Run("lines to try", func(t *testing.T) {
		harness.NeedProgram(t, "socat")
		for purpose, want := range map[string]string{"push a job": "+OK\r\n+OK", "take a lock": "acquired ", "set a schedule": "r1 OK", "see the nodes": "n3"} {
			line := regexp.MustCompile(purpose + ` +(.*)`).FindStringSubmatch(output)[1]
			// A loaded machine may need more than socat's half second.
			got := harness.Run(t, exec.Command("sh", "-c", strings.Replace(line, "socat", "socat -t 2", 1)))
			contains(t, got.Stdout, want)
		}
	})

	pid, err := strconv.Atoi(regexp.MustCompile(`(?m)^n1 +(\d+)`).FindStringSubmatch(output)[1])
	must.Succeed(t, err)
	must.Succeed(t, syscall.Kill(pid, syscall.SIGKILL))
	dev.waitOutput("n1 has exited")
	harness.MustCLI(t, "members", "list", "--addr", dev.host+":7430")
	contains(t, output, "status --addr "+dev.host+":7450")
	harness.MustCLI(t, "members", "list", "--addr", dev.host+":7450")

	must.Succeed(t, syscall.Kill(-dev.PID(), syscall.SIGINT)) // as a terminal does
	code := dev.Wait()
	if left, _ := os.ReadDir(dev.tempDir); code != 0 || len(left) > 0 || !dev.portsFree() {
		t.Errorf("exit code %d, files left %v, ports free: %v", code, left, dev.portsFree())
	}
}

func TestDevNodesDoNotOutliveAKilledParent(t *testing.T) {
	t.Parallel()
	dev := startDev(t, harness.FreeHost(t), "--nodes=1")
	dev.waitOutput("Ctrl-C")
	dev.Kill()
	harness.WaitFor(t, "the node to stop", dev.portsFree)
}

func TestDevStopsAllIfOneCannotStart(t *testing.T) {
	t.Parallel()
	host := harness.FreeHost(t)
	squatter, err := net.Listen("tcp", host+":7430")
	must.Succeed(t, err)
	defer squatter.Close()
	dev := startDev(t, host)
	if code := dev.Wait(); code != 1 || !dev.portsFree() {
		t.Errorf("exit code %d, ports free: %v", code, dev.portsFree())
	}
	contains(t, dev.waitOutput("n2 did not start"), host+":7430", "in use")
}
