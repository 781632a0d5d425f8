package faktory

import (
	"time"

	"trivet/cluster"
	"trivet/transport/listener"
)

// fetchWaiter blocks one FETCH until a job may be ready, its time is up, or its client hangs up.
// It starts its timer and its watch on the socket only when it first has to block.
type fetchWaiter struct {
	conn   *listener.Conn
	client *cluster.Client
	began  time.Time
	until  time.Time

	timer        *time.Timer
	hungUp       <-chan struct{}
	stopWatching func()
}

// await reports whether called was closed before the deadline, a hang-up or the shutdown of the port.
func (w *fetchWaiter) await(called <-chan struct{}) bool {
	if w.timer == nil {
		w.timer = time.NewTimer(time.Until(w.until))
		w.hungUp, w.stopWatching = w.conn.WatchHangup()
	}
	select {
	case <-called:
		return !w.clientGone()
	case <-w.timer.C:
	case <-w.hungUp:
	case <-w.conn.Context().Done():
	}
	return false
}

// clientGone reports whether the client has hung up during a wait, be it for a job or for a slow commit.
func (w *fetchWaiter) clientGone() bool {
	if w.timer == nil {
		return w.client.Overdue(w.began) && w.conn.HasHungUp()
	}
	select {
	case <-w.hungUp:
		return true
	default:
		return false
	}
}

func (w *fetchWaiter) end() {
	if w.timer != nil {
		w.timer.Stop()
		w.stopWatching()
	}
}
