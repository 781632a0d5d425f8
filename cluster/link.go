package cluster

import (
	"bufio"
	"net"
	"time"

	"trivet/cluster/peer"
	"trivet/fsm/codec"
	"trivet/fsm/op"
)

// A link is the one long-lived stream from a follower to its leader. Either end
// skips a message whose tag it does not know, so releases can add some.
const (
	tagBatch     = iota + 1 // up: an encoded batch
	tagRead                 // up: a readIndex without its index
	tagReport               // up: a report
	tagReadIndex            // down: the answer to tagRead
	tagCommit               // down: the leader's sign of life, a readIndex without a number
)

const (
	reportPeriod = 250 * time.Millisecond
	// linkSilence is how long either end waits for a message before it gives the link up.
	linkSilence = 2 * time.Second
	// linkBytesPerSecond is the slowest network that a large batch is given time for.
	linkBytesPerSecond = 1 << 20
	maxFrameBytes      = maxCallBytes + 4*batchBytes
)

// report is a follower's sign of life.
type report struct {
	wall     op.Wall
	applied  uint64
	retiring bool
}

func (r *report) Fields(c *codec.Codec) {
	codec.Int(c, &r.wall)
	codec.Uint(c, &r.applied)
	codec.Bool(c, &r.retiring)
}

// readIndex says that reads up to number may be served once index is applied.
type readIndex struct{ number, index uint64 }

func (r *readIndex) Fields(c *codec.Codec) {
	codec.Uint(c, &r.number)
	codec.Uint(c, &r.index)
}

func appendMessage(buf []byte, tag byte, message codec.Value) []byte {
	return peer.AppendFrame(buf, tag, codec.Append(nil, message))
}

func writeLink(conn net.Conn, frames []byte) error {
	allowed := linkSilence + time.Duration(len(frames)/linkBytesPerSecond)*time.Second
	if err := conn.SetWriteDeadline(time.Now().Add(allowed)); err != nil {
		return err
	}
	_, err := conn.Write(frames)
	return err
}

// readLink passes messages to handle until the link fails or falls silent.
func readLink(conn net.Conn, handle func(tag byte, payload []byte) error) error {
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
	if err := c.SetReadDeadline(time.Now().Add(linkSilence)); err != nil {
		return 0, err
	}
	return c.Conn.Read(p)
}
