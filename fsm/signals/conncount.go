package signals

import (
	"trivet/fsm/codec"
	"trivet/fsm/op"
)

// ConnCount is a server's count of its open connections, which the log does not otherwise
// know. It is kept until its sender reports again or is gone.
type ConnCount struct {
	Server      uint64 // chosen by the server, so that it can tell its own count from the others
	Connections int
}

// Fields implements [codec.Value].
func (n *ConnCount) Fields(c *codec.Codec) {
	codec.Uint(c, &n.Server)
	codec.Int(c, &n.Connections)
}

// Apply implements [op.Op].
func (n *ConnCount) Apply(s *State, tx *op.Tx) (op.None, error) {
	if tx.Conn == 0 {
		return op.None{}, ErrNoConnection
	}
	s.connCounts.Set(tx.Conn, *n)
	return op.None{}, nil
}

// ConnectionsExcept adds up what all servers but one last reported.
func (s *State) ConnectionsExcept(server uint64) int {
	total := 0
	for _, count := range s.connCounts.Scan {
		if count.Server != server {
			total += count.Connections
		}
	}
	return total
}

type connCountRecord struct {
	conn op.Conn
	ConnCount
}

func (r *connCountRecord) Fields(c *codec.Codec) {
	codec.Uint(c, &r.conn)
	r.ConnCount.Fields(c)
}
