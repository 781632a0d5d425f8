package link

import (
	"net"
	"sync"
	"sync/atomic"
	"time"

	"trivet/cluster/capacity"
	"trivet/cluster/outbox"
	"trivet/cluster/peer"
	"trivet/fsm/codec"
)

// ToLeader is the follower's end. One goroutine may add and flush while another receives.
type ToLeader struct {
	conn   net.Conn
	frames []byte
	// leaderBegan is when the link began at the leader, by this node's clock. It is late by the
	// time that the leader's clock message took, which makes batches expire early and never late.
	leaderBegan atomic.Pointer[time.Time]
}

// NewToLeader wraps a connection, which the caller closes.
func NewToLeader(conn net.Conn) *ToLeader { return &ToLeader{conn: conn} }

// AddBatch adds a batch of commands to the next flush.
func (l *ToLeader) AddBatch(batch outbox.Batch) {
	if began := l.leaderBegan.Load(); began != nil && !batch.Expires.IsZero() {
		l.frames = appendMessage(l.frames, tagExpiry, &expiry{age(batch.Expires.Sub(*began)), batch.Remainder})
	}
	l.frames = peer.AppendFrame(l.frames, tagBatch, batch.At(time.Now()))
}

// AddCapacity adds the node's report of its capacity to the next flush.
func (l *ToLeader) AddCapacity(report capacity.Report) {
	l.frames = appendMessage(l.frames, tagCapacity, &report)
}

// AddRead asks for an index that covers all reads up to number.
func (l *ToLeader) AddRead(number uint64) {
	l.frames = appendMessage(l.frames, tagRead, &readIndex{number: number})
}

// AddReport adds a report to the next flush.
func (l *ToLeader) AddReport(report Report) { l.frames = appendMessage(l.frames, tagReport, &report) }

// Flush sends what was added, in one write.
func (l *ToLeader) Flush() error {
	if len(l.frames) == 0 {
		return nil
	}
	err := write(l.conn, l.frames)
	l.frames = l.frames[:0]
	if cap(l.frames) > 2*outbox.BatchBytes {
		l.frames = nil // one huge command should not pin its buffer
	}
	return err
}

// FromLeader takes a leader's messages.
type FromLeader struct {
	ReadIndex func(number, index uint64)
	Heartbeat func(applied uint64)
	Capacity  func(capacity.Report)
}

// Receive passes messages on until the link fails or falls silent.
func (l *ToLeader) Receive(handle FromLeader) error {
	return read(l.conn, func(tag byte, payload []byte) error {
		switch tag {
		case tagReadIndex:
			return decode(payload, func(answer readIndex) { handle.ReadIndex(answer.number, answer.index) })
		case tagHeartbeat:
			return decode(payload, func(heartbeat readIndex) { handle.Heartbeat(heartbeat.index) })
		case tagClock:
			return decode(payload, func(now age) { l.leaderBegan.Store(new(time.Now().Add(-time.Duration(now)))) })
		case tagCapacity:
			return decode(payload, handle.Capacity)
		}
		return nil
	})
}

// decode passes on a message of type M.
func decode[M any, P interface {
	*M
	codec.Value
}](payload []byte, handle func(M)) error {
	var message M
	if err := codec.Decode(payload, P(&message)); err != nil {
		return err
	}
	handle(message)
	return nil
}

// ToFollower is the leader's end. Any goroutine may send while one receives.
type ToFollower struct {
	conn    net.Conn
	began   time.Time
	writing sync.Mutex
}

// NewToFollower wraps a connection, which the caller closes.
func NewToFollower(conn net.Conn) *ToFollower { return &ToFollower{conn: conn, began: time.Now()} }

// SendReadIndex says that reads up to number may be served once index is applied.
func (l *ToFollower) SendReadIndex(number, index uint64) error {
	return l.send(appendMessage(nil, tagReadIndex, &readIndex{number, index}))
}

// SendHeartbeat tells the follower how far the leader has applied the log, and the cluster's capacity.
func (l *ToFollower) SendHeartbeat(applied uint64, cluster capacity.Report) error {
	frames := appendMessage(nil, tagClock, new(age(time.Since(l.began))))
	frames = appendMessage(frames, tagCapacity, &cluster)
	return l.send(appendMessage(frames, tagHeartbeat, &readIndex{index: applied}))
}

func (l *ToFollower) send(frames []byte) error {
	l.writing.Lock()
	defer l.writing.Unlock()
	return write(l.conn, frames)
}

// FromFollower takes a follower's messages. An error ends the link.
type FromFollower struct {
	Batch    func(outbox.Batch) error
	Read     func(number uint64)
	Report   func(Report) error
	Capacity func(capacity.Report)
}

// Receive passes messages on until the link fails or falls silent.
func (l *ToFollower) Receive(handle FromFollower) error {
	var next outbox.Batch
	return read(l.conn, func(tag byte, payload []byte) error {
		switch tag {
		case tagExpiry:
			return decode(payload, func(e expiry) { next.Expires, next.Remainder = l.began.Add(time.Duration(e.at)), e.remainder })
		case tagBatch:
			batch := next
			batch.Whole, next = payload, outbox.Batch{}
			return handle.Batch(batch)
		case tagRead:
			return decode(payload, func(request readIndex) { handle.Read(request.number) })
		case tagCapacity:
			return decode(payload, handle.Capacity)
		case tagReport:
			var report Report
			if err := codec.Decode(payload, &report); err != nil {
				return err
			}
			return handle.Report(report)
		}
		return nil
	})
}
