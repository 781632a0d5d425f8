package proxy

import (
	"sync/atomic"

	"trivet/transport/tunnel"
)

// A session keeps a whole request and a whole reply, so that it can move at any moment. Past these
// bounds it passes them on as they come instead, and its client is closed if the node fails meanwhile.
const (
	maxSessionBytes = 32 << 20
	maxTotalBytes   = 256 << 20
	// freeBytes is what any session may keep. Flow control alone holds it to about this much.
	freeBytes = 4 * tunnel.Window
	// idleBufferBytes is the most that a session keeps for its next request or reply.
	idleBufferBytes = 4 << 10
)

// share is what one session counts for in the proxy's total.
type share struct {
	total *atomic.Int64
	bytes int64
}

// set notes what the session keeps now, and reports whether that is within the bounds.
func (s *share) set(kept int64) bool {
	counted := max(0, kept-freeBytes)
	if counted == 0 && s.bytes == 0 {
		return true
	}
	total := s.total.Add(counted - s.bytes)
	s.bytes = counted
	return counted == 0 || kept <= maxSessionBytes && total <= maxTotalBytes
}

// withinBounds needs s.mu.
func (s *session) withinBounds() bool {
	return s.share.set(int64(s.input.Len()+len(s.held)) + int64(s.backlog))
}
