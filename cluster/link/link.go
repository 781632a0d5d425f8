// Package link is the long-lived stream between a follower and its leader: its
// messages, their framing and its timeouts. Batches, reads and reports go up to
// the leader; read indexes and heartbeats come down.
//
// Invariants:
//   - Either end skips a message whose tag it does not know, so releases can add some.
//   - A link that is silent for [SilenceLimit] fails, so both ends must keep sending.
//   - A batch expires no later at the leader than at its node, however long it is on its way.
package link

import (
	"bufio"
	"net"
	"time"

	"trivet/cluster/outbox"
	"trivet/cluster/peer"
	"trivet/fsm"
	"trivet/fsm/codec"
	"trivet/fsm/op"
)

const (
	tagBatch     = iota + 1 // up: an encoded batch
	tagRead                 // up: a readIndex without its index
	tagReport               // up: a Report
	tagReadIndex            // down: the answer to tagRead
	tagHeartbeat            // down: a readIndex without a number, holding the leader's applied index
	tagClock                // down, before a heartbeat: the link's age at the leader
	tagExpiry               // up: the expiry of the batch that follows
	tagCapacity             // up, a node's capacity.Report; down, the cluster's
)

const (
	// ReportPeriod is how often a follower reports, and how often its leader sends a heartbeat.
	ReportPeriod = 250 * time.Millisecond
	// SilenceLimit is how long either end waits for a byte before it gives the link up.
	SilenceLimit = 2 * time.Second

	// minBytesPerSecond is the slowest network that a large batch is given time for.
	minBytesPerSecond = 1 << 20
	maxFrameBytes     = outbox.MaxCallBytes + 4*outbox.BatchBytes
)

// Report is a follower's sign of life.
type Report struct {
	Wall     op.Wall
	Applied  uint64
	Retiring bool // it is shutting down, and should not be made leader
}

// Fields implements [codec.Value].
func (r *Report) Fields(c *codec.Codec) {
	codec.Int(c, &r.Wall)
	codec.Uint(c, &r.Applied)
	codec.Bool(c, &r.Retiring)
}

// readIndex says that reads up to number may be served once index is applied.
type readIndex struct{ number, index uint64 }

func (r *readIndex) Fields(c *codec.Codec) {
	codec.Uint(c, &r.number)
	codec.Uint(c, &r.index)
}

// age is a time, counted from the start of a link by the leader's monotonic clock.
type age time.Duration

func (a *age) Fields(c *codec.Codec) { codec.Int(c, a) }

// expiry holds the fields of an [outbox.Batch] that older releases do not know.
type expiry struct {
	at        age
	remainder fsm.Batch
}

func (e *expiry) Fields(c *codec.Codec) {
	e.at.Fields(c)
	codec.Borrowed(c, &e.remainder)
}

func appendMessage(buf []byte, tag byte, message codec.Value) []byte {
	return peer.AppendFrame(buf, tag, codec.Append(nil, message))
}

func write(conn net.Conn, frames []byte) error {
	allowed := SilenceLimit + time.Duration(len(frames)/minBytesPerSecond)*time.Second
	if err := conn.SetWriteDeadline(time.Now().Add(allowed)); err != nil {
		return err
	}
	_, err := conn.Write(frames)
	return err
}

// read passes messages to handle until the link fails or falls silent.
func read(conn net.Conn, handle func(tag byte, payload []byte) error) error {
	from := bufio.NewReaderSize(silenceLimited{conn}, 64<<10)
	for {
		tag, payload, err := peer.ReadFrame(from, maxFrameBytes)
		if err != nil {
			return err
		}
		if err := handle(tag, payload); err != nil {
			return err
		}
	}
}

type silenceLimited struct{ net.Conn }

func (c silenceLimited) Read(p []byte) (int, error) {
	if err := c.SetReadDeadline(time.Now().Add(SilenceLimit)); err != nil {
		return 0, err
	}
	return c.Conn.Read(p)
}
