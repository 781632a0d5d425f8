package lockrun

import (
	"io"
	"os"
	"os/signal"
	"syscall"
)

// signalledExit is what shells add to the signal that ended a command.
const signalledExit = 128

// message passes between the front and the keeper.
type message struct {
	kind  messageKind
	value byte
}

type messageKind byte

const (
	// To the keeper. The value is a signal.
	signalForFront messageKind = iota // only the front got it
	signalForGroup                    // the front's whole process group got it

	// To the front.
	commandStarting // signals are the command's from now on
	commandInGroup  // it has started, in the front's process group
	exitNow         // the keeper stays behind; the value is the exit code
)

// link is one end of the socket between the front and the keeper.
type link struct {
	socket *os.File
	// received closes when the other process has gone.
	received chan message
}

func newLink(fd int) *link {
	l := &link{socket: os.NewFile(uintptr(fd), "link"), received: make(chan message)}
	go func() {
		defer close(l.received)
		for {
			var raw [2]byte
			if _, err := io.ReadFull(l.socket, raw[:]); err != nil {
				return
			}
			l.received <- message{messageKind(raw[0]), raw[1]}
		}
	}()
	return l
}

// send fails only if the other process has gone, which received tells.
func (l *link) send(kind messageKind, value byte) { _, _ = l.socket.Write([]byte{byte(kind), value}) }

// catchSignals catches those that are meant for the command. One that is ignored,
// as under nohup, stays so, and the command inherits that.
func catchSignals() <-chan os.Signal {
	signals := make(chan os.Signal, 8)
	for _, sig := range []os.Signal{syscall.SIGHUP, syscall.SIGINT, syscall.SIGQUIT, syscall.SIGTERM, syscall.SIGUSR1, syscall.SIGUSR2, syscall.SIGALRM} {
		if !signal.Ignored(sig) {
			signal.Notify(signals, sig)
		}
	}
	return signals
}

// asksToStop reports whether a signal is one of those with which users and supervisors end a command.
func asksToStop(sig syscall.Signal) bool {
	return sig == syscall.SIGHUP || sig == syscall.SIGINT || sig == syscall.SIGQUIT || sig == syscall.SIGTERM
}
