package lockrun

import (
	"errors"
	"os"
	"syscall"
	"time"

	"golang.org/x/sys/unix"
)

const (
	exitPoll = 10 * time.Millisecond
	// killWait bounds the wait for what SIGKILL cannot end, such as a process of another user.
	killWait = 2 * time.Second
)

// process is a row of the system's list of live processes.
type process struct{ pid, parent, group int }

// tree is the command and its descendants, which are this process's. It leaves
// out daemons: those that have both lost their parent and left the session.
type tree struct {
	command    int
	ownGroup   bool // the command leads a process group; otherwise it is in frontGroup
	frontGroup int
	session    int // the one in which the command started; with 0, daemons are members too
	// signalled processes stay members, or one in another session would escape when its parent dies.
	signalled map[int]bool

	// Once the command itself has ended:
	exited   bool
	exitedAt time.Time
	code     int
}

func (t *tree) members() (members []process) {
	self, children := os.Getpid(), map[int][]process{}
	for _, p := range listProcesses() {
		switch {
		case t.ownGroup && p.group == t.command:
			members = append(members, p)
		case p.parent != self:
			children[p.parent] = append(children[p.parent], p)
		case !t.isDaemon(p.pid):
			members = append(members, p)
		}
	}
	for i := 0; i < len(members); i++ {
		members = append(members, children[members[i].pid]...)
	}
	return members
}

func (t *tree) isDaemon(orphan int) bool {
	session, err := unix.Getsid(orphan)
	return err == nil && t.session != 0 && session != t.session && orphan != t.command && !t.signalled[orphan]
}

// reap collects the children that have ended, and reports whether any is left.
func (t *tree) reap() (left bool) {
	for {
		var status syscall.WaitStatus
		pid, err := syscall.Wait4(-1, &status, syscall.WNOHANG, nil)
		switch {
		case errors.Is(err, syscall.EINTR):
		case pid <= 0:
			return err == nil
		case pid == t.command && status.Signaled():
			t.exited, t.exitedAt, t.code = true, time.Now(), signalledExit+int(status.Signal())
		case pid == t.command:
			t.exited, t.exitedAt, t.code = true, time.Now(), status.ExitStatus()
		}
	}
}

// empty reports whether all members have ended.
func (t *tree) empty() bool {
	childrenLeft := t.reap()
	switch {
	case t.command != 0 && !t.exited:
		return false
	case adoptsOrphans && !childrenLeft:
		return true
	}
	// One listing can miss a process whose parent forks it and exits meanwhile.
	for range 2 {
		if len(t.members()) > 0 {
			return false
		}
	}
	return true
}

// signal sends sig to each member once. An error only means that the process has gone, or is another user's.
func (t *tree) signal(sig syscall.Signal, frontGroupHasIt bool) {
	members := t.members()
	if t.ownGroup {
		_ = syscall.Kill(-t.command, sig)
	} else if len(members) == 0 && t.command != 0 && !t.exited && !frontGroupHasIt {
		_ = syscall.Kill(t.command, sig) // this system does not list its processes
	}
	if t.signalled == nil {
		t.signalled = map[int]bool{}
	}
	for _, p := range members {
		t.signalled[p.pid] = true
		hasIt := t.ownGroup && p.group == t.command || frontGroupHasIt && p.group == t.frontGroup
		if !hasIt {
			_ = syscall.Kill(p.pid, sig)
		}
	}
}

// stop sends SIGTERM, and SIGKILL to whatever is left at the deadline.
func (t *tree) stop(deadline time.Time) {
	t.signal(syscall.SIGTERM, false)
	for !t.empty() && time.Now().Before(deadline) {
		time.Sleep(exitPoll)
	}
	t.kill()
}

// kill sends SIGKILL until no member is left, since one may fork meanwhile.
func (t *tree) kill() {
	for began := time.Now(); !t.empty() && time.Since(began) < killWait; time.Sleep(exitPoll) {
		t.signal(syscall.SIGKILL, false)
	}
}
