package cli

import (
	"bufio"
	"fmt"
	"io"
	"os"
	"os/exec"
	"sync/atomic"
	"syscall"
	"time"
)

// devStopTime is how long the nodes get to stop by themselves.
const devStopTime = 8 * time.Second

// devNode is a `trivet serve` or `trivet proxy` child of `trivet dev`.
type devNode struct {
	name  string
	addrs map[string]string // by the port's name

	cmd *exec.Cmd
	// The child stops when stdin closes, so it ends even if this process is killed.
	stdin io.Closer
	muted atomic.Bool
	done  chan struct{} // nil until started
}

func (n *devNode) start(args []string, exited chan<- *devNode) error {
	self, err := os.Executable()
	if err != nil {
		return err
	}
	n.cmd = exec.Command(self, args...)
	// In a group of its own, the child does not get the terminal's Ctrl-C as well.
	n.cmd.SysProcAttr = &syscall.SysProcAttr{Setpgid: true}
	n.stdin, err = n.cmd.StdinPipe()
	if err != nil {
		return err
	}
	log, err := n.cmd.StderrPipe()
	if err != nil {
		return err
	}
	if err := n.cmd.Start(); err != nil {
		return err
	}
	n.done = make(chan struct{})
	go func() {
		n.relay(log)
		_ = n.cmd.Wait() // the outcome is in ProcessState
		close(n.done)
		exited <- n
	}()
	return nil
}

func (n *devNode) relay(log io.Reader) {
	for lines := bufio.NewReader(log); ; {
		line, err := lines.ReadString('\n')
		if err != nil {
			return
		}
		if !n.muted.Load() {
			fmt.Fprintf(os.Stderr, "%s | %s", n.name, line)
		}
	}
}

// stopDevNodes returns when no child is left.
func stopDevNodes(nodes []*devNode) {
	for _, node := range nodes {
		node.muted.Store(true) // each is about to warn that the others have gone
	}
	for _, node := range nodes {
		if node.done != nil {
			_ = node.stdin.Close()
			defer time.AfterFunc(devStopTime, func() { _ = node.cmd.Process.Kill() }).Stop()
		}
	}
	for _, node := range nodes {
		if node.done != nil {
			<-node.done
		}
	}
}
