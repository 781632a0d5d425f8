package lockrun

import (
	"io"
	"os/exec"
	"syscall"
)

// witness is an idle process in the front's process group. Go does not say where a signal came
// from, and a command must not get Ctrl-C twice: once from the terminal and once from the front.
// A signal for the group ends the witness too, and one for the front alone does not.
type witness struct {
	cmd   *exec.Cmd
	input io.Closer
}

// startWitness returns nil on a machine without cat. Every signal is then passed on.
func startWitness() *witness {
	cmd := exec.Command("cat")
	cmd.Dir = "/" // so that Ctrl-\ leaves no core file among the user's
	input, err := cmd.StdinPipe()
	if err != nil || cmd.Start() != nil {
		return nil
	}
	return &witness{cmd, input}
}

// wasSignalled ends the witness. A signal that is already on its way arrives before the end of the input does.
func (w *witness) wasSignalled() bool {
	_ = w.input.Close()
	_ = w.cmd.Process.Signal(syscall.SIGCONT) // it may have been stopped with the group
	_ = w.cmd.Wait()                          // ProcessState tells the same
	return w.cmd.ProcessState.Sys().(syscall.WaitStatus).Signaled()
}
