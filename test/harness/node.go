package harness

import (
	"os"
	"os/exec"
	"slices"
	"strconv"
	"strings"
	"syscall"
	"testing"
)

// A Node is one `trivet serve`, through any number of restarts. Changes to its exported fields
// take effect at its next start.
type Node struct {
	Name            string
	Host            string
	DataDir         string
	LogPath         string   // all runs append to it
	Binary          string   // empty for the binary under test
	BootstrapExpect int      // 0 leaves the flag out
	Join            []string // nil for the cluster's hosts; empty leaves the flag out
	Flags           []string
	Env             []string
	Launcher        []string // a command that execs the rest of its arguments, such as nsenter
	Web             Web      // how the harness reaches the HTTP listener

	cluster *Cluster
	t       testing.TB
	process *Process // nil once the test has ended it or seen it end
	paused  bool
}

// Start starts the process and does not wait for it.
func (n *Node) Start() {
	n.t.Helper()
	if n.Running() {
		n.t.Fatalf("%s is already running", n.Name)
	}
	n.Kill()
	log, err := os.OpenFile(n.LogPath, os.O_WRONLY|os.O_CREATE|os.O_APPEND, 0o600)
	if err != nil {
		n.t.Fatal(err)
	}
	defer log.Close()
	line := n.commandLine()
	cmd := exec.Command(line[0], line[1:]...)
	cmd.Env = append(environment(), n.Env...)
	cmd.Dir = n.cluster.dir
	cmd.Stdout, cmd.Stderr = log, log
	n.process = spawn(n.t, cmd)
}

func (n *Node) commandLine() []string {
	binary := n.Binary
	if binary == "" {
		binary = Binary(n.t)
	}
	if n.isProxy() {
		return slices.Concat(n.Launcher, []string{binary}, n.proxyArguments(), n.Flags)
	}
	args := []string{binary, "serve", "--node-id", n.Name, "--bind", n.Host, "--data-dir", n.DataDir}
	if n.BootstrapExpect > 0 {
		args = append(args, "--bootstrap-expect", strconv.Itoa(n.BootstrapExpect))
	}
	join := n.Join
	if join == nil && len(n.cluster.Nodes) > 1 {
		join = n.cluster.Addrs(func(peer *Node) string { return peer.Host })
	}
	if len(join) > 0 {
		args = append(args, "--join", strings.Join(join, ","))
	}
	return slices.Concat(n.Launcher, args, n.Flags)
}

// Running reports whether the process exists, paused or not.
func (n *Node) Running() bool { return n.process != nil && n.process.Running() }

// PID returns the id of the running process.
func (n *Node) PID() int {
	n.t.Helper()
	return n.started().PID()
}

// Signal sends a signal and does not wait. Follow one that ends the process with WaitExit.
func (n *Node) Signal(signal syscall.Signal) {
	n.t.Helper()
	n.started().Signal(signal)
}

// Kill ends the process, if there is one, with SIGKILL.
func (n *Node) Kill() {
	n.t.Helper()
	if n.process == nil {
		return
	}
	if !n.process.Running() {
		n.t.Errorf("%s exited unasked, with code %d", n.Name, n.process.Wait())
	}
	n.Discard()
}

// Discard is Kill for a node that may or may not have exited by itself.
func (n *Node) Discard() {
	if n.process != nil {
		n.process.Kill()
	}
	n.process, n.paused = nil, false
}

// Terminate sends SIGTERM and requires the process to exit with code 0.
func (n *Node) Terminate() {
	n.t.Helper()
	n.Signal(syscall.SIGTERM)
	if code := n.WaitExit(); code != 0 {
		n.t.Fatalf("%s exited with code %d on SIGTERM", n.Name, code)
	}
}

// WaitExit waits for the process to end by itself and returns its exit code.
func (n *Node) WaitExit() int {
	n.t.Helper()
	code := n.started().Wait()
	n.process, n.paused = nil, false
	return code
}

// Restart terminates the process if it is running, starts it again and waits until it is ready.
func (n *Node) Restart() {
	n.t.Helper()
	if n.Running() {
		n.Terminate()
	}
	n.Start()
	n.WaitReady()
}

// Pause freezes the process with SIGSTOP.
func (n *Node) Pause() {
	n.t.Helper()
	n.Signal(syscall.SIGSTOP)
	awaitStop(n.PID())
	n.paused = true
}

// Resume thaws a paused process.
func (n *Node) Resume() {
	n.t.Helper()
	n.Signal(syscall.SIGCONT)
	n.paused = false
}

// Wipe kills the process and deletes its data directory.
func (n *Node) Wipe() {
	n.t.Helper()
	n.Kill()
	if err := os.RemoveAll(n.DataDir); err != nil {
		n.t.Fatal(err)
	}
}

// Readdress gives a stopped node an address that the cluster has never used.
func (n *Node) Readdress() {
	n.t.Helper()
	if n.Running() {
		n.t.Fatalf("%s must be stopped before its address changes", n.Name)
	}
	n.Host = n.cluster.nextHost()
}

func (n *Node) started() *Process {
	n.t.Helper()
	if n.process == nil {
		n.t.Fatalf("%s is not running", n.Name)
	}
	return n.process
}
