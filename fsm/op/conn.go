package op

// Session numbers the incarnations of all nodes, from 1, in the order that the log met them.
type Session uint32

// Conn names a client connection, uniquely in the cluster and for all time.
// The connections of a session are consecutive, so an index ordered by Conn
// finds all that a dead node leaves behind. Zero is no connection.
type Conn uint64

const localBits = 40

// ProxiedSession has the connections that come through a proxy. They can move between nodes, so they belong to none.
const ProxiedSession Session = 0

// Proxied reports whether the connection comes through a proxy.
func (c Conn) Proxied() bool { return c != 0 && c.Session() == ProxiedSession }

// Conn returns the cluster's name for a connection that its node knows as local.
func (s Session) Conn(local uint64) Conn {
	return Conn(s)<<localBits | Conn(local)&(1<<localBits-1)
}

// Conns returns all the connections that the session can have.
func (s Session) Conns() Span { return Span{First: s.Conn(0), Last: s.Conn(1<<localBits - 1)} }

// Session returns the incarnation that accepted the connection.
func (c Conn) Session() Session { return Session(c >> localBits) }

// Local returns the number by which the connection's own node knows it.
func (c Conn) Local() uint64 { return uint64(c) & (1<<localBits - 1) }

// Span is a range of connections, both ends included.
type Span struct{ First, Last Conn }

// Contains reports whether c is in the span.
func (s Span) Contains(c Conn) bool { return s.First <= c && c <= s.Last }

// Departure says what becomes of the grants of connections that have gone.
type Departure uint8

const (
	// ReleaseGrants follows a client's own disconnect.
	ReleaseGrants Departure = iota
	// KeepGrants follows any other loss: the holder may still be at work.
	KeepGrants
)
