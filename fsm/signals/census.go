package signals

import (
	"trivet/fsm/codec"
	"trivet/fsm/op"
)

// Census is a server's count of its open connections, most of which the log
// never hears of. It stands until its sender reports again or is gone.
type Census struct {
	Server      uint64 // chosen by the server, so that it can tell its own count from the others
	Connections int
}

// Fields implements [codec.Value].
func (n *Census) Fields(c *codec.Codec) {
	codec.Uint(c, &n.Server)
	codec.Int(c, &n.Connections)
}

// Apply implements [op.Op].
func (n *Census) Apply(s *State, tx *op.Tx) (op.None, error) {
	if tx.Conn == 0 {
		return op.None{}, ErrNoConnection
	}
	s.censuses.Set(tx.Conn, *n)
	return op.None{}, nil
}

// ConnectionsBeside adds up what all servers but one last reported.
func (s *State) ConnectionsBeside(server uint64) int {
	total := 0
	for _, census := range s.censuses.Scan {
		if census.Server != server {
			total += census.Connections
		}
	}
	return total
}

type censusRecord struct {
	conn op.Conn
	Census
}

func (r *censusRecord) Fields(c *codec.Codec) {
	codec.Uint(c, &r.conn)
	r.Census.Fields(c)
}
