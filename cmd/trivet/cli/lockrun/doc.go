// Package lockrun runs a command under a lock, as safely as flock(1) does.
//
// A lease needs a process that keeps renewing it, and the one that the shell starts can be
// stopped or killed at any time. So that process is only the front: it passes on signals and
// exits with the command's code. It starts the keeper, which takes the lock, starts the command,
// and then moves to a session of its own, out of reach of the terminal and of job control.
//
// The keeper holds the lock for as long as the command lives, running or stopped, and after a signal
// also for its children. It counts a lease from the moment that the request for it was sent, on this
// machine's clock, so the lease ends here no later than in the cluster. The command and its
// children are killed by then, whatever the nodes do or fail to answer. If the front or the keeper
// dies, the other kills them.
package lockrun
