package listener

import (
	"net"
	"time"

	"trivet/cluster"
)

// Resumable is a socket that comes through a proxy, which can move it to another node.
// A position counts the bytes that the client has sent since it connected.
type Resumable interface {
	net.Conn
	Resumption() Resumption
	// SetWriteTimeout stands in for the write deadline, since only the proxy sees the client's progress.
	SetWriteTimeout(timeout time.Duration)
	// Connect names the connection in the log.
	Connect(handler cluster.Handler) *cluster.Client
	// Reached says where the request in hand ends.
	Reached(position uint64)
	// Checkpoint lets the client have what was written. Unless the request in hand is answered, the proxy would repeat it.
	Checkpoint(state []byte, answered bool)
	// Push sends events at once, up to the one numbered last.
	Push(events []byte, last uint64) error
	// End fails all reads and writes, without blocking. With cut, the client loses what no checkpoint covers.
	End(cut bool)
}

// Resumption is where a connection stood at its last checkpoint. It is zero for a new one.
type Resumption struct {
	State    []byte
	Position uint64
	ReadAt   time.Time // of the request that the proxy repeats; zero if there is none
}

// Admit serves a proxy's socket as if the port had accepted it. It returns nil if the port is full or draining.
func (l *Listener) Admit(socket Resumable, handler Handler) *Conn {
	socket.SetWriteTimeout(l.cfg.WriteTimeout)
	c := newConn(socket, socket, &l.cfg)
	from := socket.Resumption()
	c.resumable, c.received, c.repeatedAt = socket, from.Position, from.ReadAt
	if !l.admit(c, handler) {
		return nil
	}
	return c
}

// Connect names the connection in the log. handler, which may be nil, gets its events.
// Call it only once the client has authenticated.
func (c *Conn) Connect(node *cluster.Node, handler cluster.Handler) *cluster.Client {
	if c.resumable == nil {
		return node.Connect(handler)
	}
	return c.resumable.Connect(handler)
}

// Resumable reports whether the connection can move to another node, and so needs checkpoints.
func (c *Conn) Resumable() bool { return c.resumable != nil }

// State returns what the protocol saved at the connection's last checkpoint on another node, or nil if it is new.
// Anyone can claim any state, so it must prove what the client's login proved.
func (c *Conn) State() []byte {
	if c.resumable == nil {
		return nil
	}
	return c.resumable.Resumption().State
}

// Checkpoint says that every request read so far is answered, and that another node could go on from
// state. A proxied client gets no reply before that. A nil state means the same as the last.
func (c *Conn) Checkpoint(state []byte) {
	if c.resumable != nil {
		c.resumable.Checkpoint(state, true)
		c.repeatedAt = time.Time{}
	}
}

// Remember is Checkpoint in the middle of a request, which another node would then read again.
func (c *Conn) Remember(state []byte) {
	if c.resumable != nil {
		c.resumable.Checkpoint(state, false)
	}
}

// ReadAt returns when the request in hand was first read: now, unless another node read it before.
func (c *Conn) ReadAt(now time.Time) time.Time {
	if c.repeatedAt.IsZero() {
		return now
	}
	return c.repeatedAt
}

// Push is Write for events, which need no checkpoint. last is the number of the last, if the connection is proxied.
func (c *Conn) Push(events []byte, last uint64) error {
	if c.resumable == nil {
		_, err := c.Write(events)
		return err
	}
	c.writeMu.Lock()
	defer c.writeMu.Unlock()
	return c.resumable.Push(events, last)
}

// consume marks size bytes of the input as read.
func (c *Conn) consume(size int) {
	c.start += size
	if c.resumable != nil {
		c.resumable.Reached(c.received - uint64(len(c.unread())))
	}
}

// ReadSome returns whatever the client has sent, once there is any. It is valid until the next read.
func (c *Conn) ReadSome() ([]byte, error) {
	for len(c.unread()) == 0 {
		if err := c.await(false); err != nil {
			return nil, err
		}
	}
	data := c.unread()
	c.consume(len(data))
	return data, nil
}
