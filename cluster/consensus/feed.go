package consensus

import (
	"bufio"
	"net"
	"time"

	"github.com/hashicorp/raft"

	"trivet/cluster/peer"
	"trivet/fsm/codec"
)

// A feed is one connection on which a leader streams its log to a follower that keeps up. It
// carries ordinary appends, and differs from Raft's own calls in three ways: the next append
// does not wait for the reply to the last, a notice gets no reply unless a read needs one, and
// the encoding is cheap.
//
// A feed opens once the follower has an entry of the leader's term, and so carries no older ones.
// A majority of copies does not commit those, so early.go would be wrong for them.
//
// A feed knows only success. A rejection, a large entry or any error closes it, and Raft's
// own calls then do the work, as they do for a follower of a release that has no feeds.

const (
	// feedBytes is the size of the largest entry on a feed. An append ends with the entry that passes it.
	feedBytes = 256 << 10
	// maxFeedFrame leaves room for two such entries, and for the heads of many small ones.
	maxFeedFrame = 3 * feedBytes
)

// feedAppend goes from the leader to the follower. Without entries it is a notice.
type feedAppend struct {
	term      uint64 // of the leader, of the entries, and of the one before them
	prevIndex uint64
	entries   []*raft.Log
	commit    uint64 // the follower may commit up to here, once it has synced the entries
	round     uint64 // of confirmation, for reads
}

func (a *feedAppend) Fields(c *codec.Codec) {
	codec.Uint(c, &a.term)
	codec.Uint(c, &a.prevIndex)
	codec.Slice(c, &a.entries, func(c *codec.Codec, entry **raft.Log) {
		if c.Reading() {
			*entry = new(raft.Log)
		}
		codec.Uint(c, &(*entry).Index)
		codec.Uint(c, &(*entry).Term)
		codec.Uint(c, &(*entry).Type)
		codec.Borrowed(c, &(*entry).Data)
	})
	codec.Uint(c, &a.commit)
	codec.Uint(c, &a.round)
}

func (a *feedAppend) lastIndex() uint64 { return a.prevIndex + uint64(len(a.entries)) }

// feedReply says that the follower has synced its log up to stored, and was in the leader's term after round began.
type feedReply struct{ stored, round uint64 }

func (r *feedReply) Fields(c *codec.Codec) {
	codec.Uint(c, &r.stored)
	codec.Uint(c, &r.round)
}

// feedConn frames the messages of either end. One goroutine may send while another receives.
type feedConn struct {
	net.Conn
	from           *bufio.Reader
	payload, frame []byte
}

func newFeedConn(conn net.Conn) *feedConn {
	return &feedConn{Conn: conn, from: bufio.NewReaderSize(conn, 64<<10)}
}

func (c *feedConn) send(message codec.Value) error {
	c.payload = codec.Append(c.payload[:0], message)
	c.frame = peer.AppendFrame(c.frame[:0], 0, c.payload)
	if err := c.SetWriteDeadline(time.Now().Add(stallTimeout)); err != nil {
		return err
	}
	_, err := c.Write(c.frame)
	return err
}

func (c *feedConn) receive(message codec.Value) error {
	_, payload, err := peer.ReadFrame(c.from, maxFeedFrame)
	if err != nil {
		return err
	}
	return codec.Decode(payload, message)
}
