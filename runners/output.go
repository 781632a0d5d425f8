package runners

import (
	"errors"
	"io"
	"os"
	"os/exec"
	"syscall"
	"time"
)

const (
	// outputBytes is how much of a process's output is kept, from the end.
	outputBytes = 4096
	// outputWait is how long a run waits for more output once its process has exited.
	outputWait = 250 * time.Millisecond
)

// output is the pipe that a process writes to.
type output struct {
	reader, writer *os.File
	tail           tail
	ended          chan error
}

func collectOutput() (*output, error) {
	reader, writer, err := os.Pipe()
	if err != nil {
		return nil, err
	}
	o := &output{reader: reader, writer: writer, ended: make(chan error, 1)}
	go func() {
		_, err := io.Copy(&o.tail, reader)
		o.ended <- err
	}()
	return o, nil
}

// finish returns the end of the output of a process that has exited.
func (o *output) finish() []byte {
	_ = o.writer.Close()
	_ = o.reader.SetReadDeadline(time.Now().Add(outputWait)) // pipes support deadlines on every Unix
	if errors.Is(<-o.ended, os.ErrDeadlineExceeded) {
		go discard(o.reader)
	} else {
		_ = o.reader.Close()
	}
	return o.tail.kept
}

// discard reads a pipe for as long as a process in the background holds it open, since that would die
// of SIGPIPE without a reader. It uses cat, which outlives a restart of the node, if there is one.
func discard(pipe *os.File) {
	defer pipe.Close()
	_ = pipe.SetReadDeadline(time.Time{})
	cat := exec.Command("cat")
	cat.Stdin, cat.Env = pipe, []string{}
	cat.SysProcAttr = &syscall.SysProcAttr{Setpgid: true} // out of the way of a Ctrl-C for the node
	if cat.Run() != nil {
		_, _ = io.Copy(io.Discard, pipe)
	}
}

// tail is a writer that keeps the last outputBytes.
type tail struct {
	kept []byte
}

func (t *tail) Write(p []byte) (int, error) {
	fresh := lastBytes(p, outputBytes)
	t.kept = append(append(t.kept[:0], lastBytes(t.kept, outputBytes-len(fresh))...), fresh...)
	return len(p), nil
}

func lastBytes(p []byte, n int) []byte { return p[max(0, len(p)-n):] }
