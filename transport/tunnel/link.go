// Package tunnel carries a proxy's client connections to a node, so that another
// node can take them over. It has the frames that both ends use, and the node's end.
//
// A link is one upgraded HTTP connection, and has a stream for each client. To
// the protocols a stream is a socket. The proxy keeps a client's input until a
// checkpoint says that it has been answered, and passes replies on only with that
// checkpoint. So it can always give another node the requests that are still
// open, and the client never sees a reply twice or in part.
//
// A link needs no secret. Its streams reach only ports that its proxy could dial
// anyway, and their clients authenticate there.
package tunnel

import (
	"bufio"
	"errors"
	"io"
	"net"
	"runtime"
	"sync"
	"sync/atomic"
	"time"
)

const (
	// PingPeriod is how often each end shows that it is alive.
	PingPeriod = 250 * time.Millisecond
	// silenceLimit is how long an end waits for the other before it gives the link up.
	silenceLimit = 5 * time.Second
	// maxQueuedBytes is how much may wait to be written before senders of bulk data pause.
	maxQueuedBytes = 4 << 20
	bufferBytes    = 64 << 10
)

var errLinkClosed = errors.New("the link is closed")

// Link is one end of a connection between a proxy and a node.
type Link struct {
	conn     net.Conn
	from     io.Reader // conn, after what was read along with the HTTP head
	maxFrame uint64
	began    time.Time
	heard    atomic.Int64 // when the last bytes came, in nanoseconds since began
	closed   atomic.Bool
	done     chan struct{}
	wake     chan struct{}
	pings    <-chan time.Time // nil at a node's end, which pings only while it can tell its status

	mu     sync.Mutex
	room   sync.Cond
	queued []byte
}

// ToNode returns the proxy's end of a connection that has been upgraded. from reads conn.
func ToNode(conn net.Conn, from io.Reader) *Link {
	l := newLink(conn, from, maxBytesFromNode)
	l.pings = time.Tick(PingPeriod)
	return l
}

func newLink(conn net.Conn, from io.Reader, maxFrame uint64) *Link {
	l := &Link{conn: conn, from: from, maxFrame: maxFrame, began: time.Now(), done: make(chan struct{}), wake: make(chan struct{}, 1)}
	l.room.L = &l.mu
	return l
}

// Run passes frames to handle until the link fails or is closed, and returns why.
// A frame is valid only during the call, and handle must not wait for the network.
func (l *Link) Run(handle func(*Frame) error) error {
	var writer sync.WaitGroup
	writer.Go(l.write)
	defer writer.Wait()
	defer l.Close()

	from := bufio.NewReaderSize(readerFunc(l.read), bufferBytes)
	for frame := new(Frame); ; {
		if err := frame.read(from, l.maxFrame); err != nil {
			return err
		}
		if err := handle(frame); err != nil {
			return err
		}
		if cap(frame.Data) > maxBytesFromProxy {
			frame.Data = nil
		}
	}
}

type readerFunc func([]byte) (int, error)

func (read readerFunc) Read(p []byte) (int, error) { return read(p) }

func (l *Link) read(p []byte) (int, error) {
	if l.closed.Load() {
		return 0, errLinkClosed
	}
	if err := l.conn.SetReadDeadline(time.Now().Add(silenceLimit)); err != nil {
		return 0, err
	}
	n, err := l.from.Read(p)
	if n > 0 {
		l.heard.Store(int64(time.Since(l.began)))
	}
	return n, err
}

// Silence returns how long nothing has come from the other end.
func (l *Link) Silence() time.Duration { return time.Since(l.began) - time.Duration(l.heard.Load()) }

// Send queues a frame and never blocks. A closed link drops it.
func (l *Link) Send(frame Frame) {
	l.Queue(frame)
	l.flush()
}

// Queue is Send for a frame that can wait for the next, and then shares its system call.
func (l *Link) Queue(frame Frame) {
	l.mu.Lock()
	defer l.mu.Unlock()
	if !l.closed.Load() {
		l.queued = frame.appendTo(l.queued)
	}
}

func (l *Link) flush() {
	select {
	case l.wake <- struct{}{}:
	default:
	}
}

// awaitRoom holds a sender back while the other end gives credit but does not read.
func (l *Link) awaitRoom() {
	l.mu.Lock()
	defer l.mu.Unlock()
	for len(l.queued) > maxQueuedBytes && !l.closed.Load() {
		l.flush()
		l.room.Wait()
	}
}

func (l *Link) write() {
	defer l.Close()
	for frames := []byte(nil); ; {
		select {
		case <-l.wake:
			runtime.Gosched() // streams that are about to send then share this write
		case <-l.pings:
			l.Queue(Frame{Kind: Ping})
		case <-l.done:
			return
		}
		if cap(frames) > maxQueuedBytes {
			frames = nil
		}
		l.mu.Lock()
		frames, l.queued = l.queued, frames[:0]
		l.mu.Unlock()
		l.room.Broadcast()
		for rest := frames; len(rest) > 0; {
			_ = l.conn.SetWriteDeadline(time.Now().Add(silenceLimit)) // on a closed socket, the write reports it
			n, err := l.conn.Write(rest[:min(len(rest), bufferBytes)])
			if err != nil {
				return
			}
			rest = rest[n:]
		}
	}
}

// Close ends the link at once, without blocking. What is queued is lost, as in a crash.
func (l *Link) Close() {
	l.mu.Lock()
	defer l.mu.Unlock()
	if l.closed.Swap(true) {
		return
	}
	l.queued = nil
	l.room.Broadcast()
	close(l.done)
	go func() { _ = l.conn.Close() }() // closing TLS writes to the other end, which may be frozen
}
