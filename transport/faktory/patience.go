package faktory

import (
	"time"

	"trivet/cluster"
	"trivet/transport/listener"
)

// patience is the waiting of one FETCH. It costs nothing until it first has to wait.
type patience struct {
	conn   *listener.Conn
	client *cluster.Client
	began  time.Time
	until  time.Time

	timer        *time.Timer
	hungUp       <-chan struct{}
	stopWatching func()
}

// await reports whether a call came before the deadline, a hang-up or a drain.
func (p *patience) await(called <-chan struct{}) bool {
	if p.timer == nil {
		p.timer = time.NewTimer(time.Until(p.until))
		p.hungUp, p.stopWatching = p.conn.WatchHangup()
	}
	select {
	case <-called:
		return !p.clientGone()
	case <-p.timer.C:
	case <-p.hungUp:
	case <-p.conn.Context().Done():
	}
	return false
}

// clientGone reports whether the client has hung up during a wait, be it for a job or for a slow commit.
func (p *patience) clientGone() bool {
	if p.timer == nil {
		return p.client.Overdue(p.began) && p.conn.HasHungUp()
	}
	select {
	case <-p.hungUp:
		return true
	default:
		return false
	}
}

func (p *patience) end() {
	if p.timer != nil {
		p.timer.Stop()
		p.stopWatching()
	}
}
