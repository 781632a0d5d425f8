package link

import (
	"net"
	"sync"

	"trivet/cluster/outbox"
	"trivet/cluster/peer"
	"trivet/fsm"
	"trivet/fsm/codec"
)

// ToLeader is the follower's end. One goroutine may add and flush while another receives.
type ToLeader struct {
	conn   net.Conn
	frames []byte
}

// NewToLeader wraps a connection, which the caller closes.
func NewToLeader(conn net.Conn) *ToLeader { return &ToLeader{conn: conn} }

// AddBatch adds a batch of commands to the next flush.
func (l *ToLeader) AddBatch(batch fsm.Batch) { l.frames = peer.AppendFrame(l.frames, tagBatch, batch) }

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
}

// Receive passes messages on until the link fails or falls silent.
func (l *ToLeader) Receive(handle FromLeader) error {
	return read(l.conn, func(tag byte, payload []byte) error {
		if tag != tagReadIndex && tag != tagHeartbeat {
			return nil
		}
		var message readIndex
		if err := codec.Decode(payload, &message); err != nil {
			return err
		}
		if tag == tagReadIndex {
			handle.ReadIndex(message.number, message.index)
		} else {
			handle.Heartbeat(message.index)
		}
		return nil
	})
}

// ToFollower is the leader's end. Any goroutine may send while one receives.
type ToFollower struct {
	conn    net.Conn
	writing sync.Mutex
}

// NewToFollower wraps a connection, which the caller closes.
func NewToFollower(conn net.Conn) *ToFollower { return &ToFollower{conn: conn} }

// SendReadIndex says that reads up to number may be served once index is applied.
func (l *ToFollower) SendReadIndex(number, index uint64) error {
	return l.send(tagReadIndex, readIndex{number, index})
}

// SendHeartbeat tells the follower how far the leader has applied the log.
func (l *ToFollower) SendHeartbeat(applied uint64) error {
	return l.send(tagHeartbeat, readIndex{index: applied})
}

func (l *ToFollower) send(tag byte, message readIndex) error {
	l.writing.Lock()
	defer l.writing.Unlock()
	return write(l.conn, appendMessage(nil, tag, &message))
}

// FromFollower takes a follower's messages. An error ends the link.
type FromFollower struct {
	Batch  func(fsm.Batch) error
	Read   func(number uint64)
	Report func(Report) error
}

// Receive passes messages on until the link fails or falls silent.
func (l *ToFollower) Receive(handle FromFollower) error {
	return read(l.conn, func(tag byte, payload []byte) error {
		switch tag {
		case tagBatch:
			return handle.Batch(payload)
		case tagRead:
			var request readIndex
			if err := codec.Decode(payload, &request); err != nil {
				return err
			}
			handle.Read(request.number)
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
